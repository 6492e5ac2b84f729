#include "libcow/data/overwrite_lock.h"

#include "libcow/fs.h"

void overwrites_pause(struct cowfs *fs)
{
	struct overwrite_lock *lock = &fs->overwrite_lock;

	pthread_mutex_lock(&lock->mutex);
	lock->pauses++;
	while (lock->overwrites)
		pthread_cond_wait(&lock->changed, &lock->mutex);
	pthread_mutex_unlock(&lock->mutex);
}

void overwrites_resume(struct cowfs *fs)
{
	struct overwrite_lock *lock = &fs->overwrite_lock;

	pthread_mutex_lock(&lock->mutex);
	if (!--lock->pauses && lock->waiting) {
		lock->overwrites = lock->waiting;
		lock->waiting = 0;
		lock->turns++;
		pthread_cond_broadcast(&lock->changed);
	}
	pthread_mutex_unlock(&lock->mutex);
}

void overwrite_begin(struct cowfs *fs)
{
	struct overwrite_lock *lock = &fs->overwrite_lock;

	pthread_mutex_lock(&lock->mutex);
	if (lock->pauses) {
		lock->waiting++;
		for (uint64_t turn = lock->turns; turn == lock->turns;)
			pthread_cond_wait(&lock->changed, &lock->mutex);
	} else {
		lock->overwrites++;
	}
	pthread_mutex_unlock(&lock->mutex);
}

void overwrite_end(struct cowfs *fs)
{
	struct overwrite_lock *lock = &fs->overwrite_lock;

	pthread_mutex_lock(&lock->mutex);
	if (!--lock->overwrites && lock->pauses)
		pthread_cond_broadcast(&lock->changed);
	pthread_mutex_unlock(&lock->mutex);
}
