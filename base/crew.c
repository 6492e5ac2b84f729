#include "base/crew.h"

#include <sched.h>

#include "base/closure.h"
#include "base/worker.h"

void crew_init(struct crew *crew)
{
	*crew = (struct crew){ .lock = PTHREAD_MUTEX_INITIALIZER,
			       .posted = PTHREAD_COND_INITIALIZER };
	CDS_INIT_LIST_HEAD(&crew->jobs);
}

void crew_allow_threads(struct crew *crew)
{
	cpu_set_t usable;
	int processors =
		sched_getaffinity(0, sizeof(usable), &usable) ? CPU_SETSIZE : CPU_COUNT(&usable);

	crew->limit = MIN(2 * (unsigned)processors, CREW_THREADS_MAX);
}

void crew_destroy(struct crew *crew)
{
	pthread_mutex_lock(&crew->lock);
	crew->stopping = true;
	pthread_cond_broadcast(&crew->posted);
	pthread_mutex_unlock(&crew->lock);
	for (unsigned i = 0; i < crew->started; i++)
		pthread_join(crew->threads[i], NULL);
}

static void dequeue(struct crew *crew, struct crew_job *job)
{
	cds_list_del(&job->link);
	job->queued = false;
	crew->queued--;
}

static void *serve(void *arg)
{
	struct crew *crew = arg;

	pthread_mutex_lock(&crew->lock);
	while (crew->queued || !crew->stopping) {
		if (!crew->queued) {
			pthread_cond_wait(&crew->posted, &crew->lock);
			continue;
		}

		struct crew_job *job = cds_list_first_entry(&crew->jobs, struct crew_job, link);

		dequeue(crew, job);
		crew->idle--;
		pthread_mutex_unlock(&crew->lock);
		job->run(job);
		pthread_mutex_lock(&crew->lock);
		crew->idle++;
	}
	pthread_mutex_unlock(&crew->lock);
	return NULL;
}

bool crew_post(struct crew *crew, struct crew_job *job)
{
	pthread_mutex_lock(&crew->lock);
	if (crew->queued >= crew->idle && crew->started < crew->limit &&
	    !thread_start(&crew->threads[crew->started], "cowfs-crew", serve, crew)) {
		crew->started++;
		crew->idle++;
	}

	bool posted = job->queued = crew->started;

	if (posted) {
		cds_list_add_tail(&job->link, &crew->jobs);
		crew->queued++;
		pthread_cond_signal(&crew->posted);
	}
	pthread_mutex_unlock(&crew->lock);
	return posted;
}

/* Takes back a job, unless it has begun. */
static bool cancel(struct crew *crew, struct crew_job *job)
{
	pthread_mutex_lock(&crew->lock);

	bool queued = job->queued;

	if (queued)
		dequeue(crew, job);
	pthread_mutex_unlock(&crew->lock);
	return queued;
}

struct loop {
	_Atomic size_t next;
	size_t count;
	void (*run)(void *arg, size_t index);
	void *arg;
	struct closure helped;
};

struct helper {
	struct crew_job job;
	struct loop *loop;
};

static void take_turns(struct loop *loop)
{
	for (size_t index; (index = loop->next++) < loop->count;)
		loop->run(loop->arg, index);
}

static void help(struct crew_job *job)
{
	struct loop *loop = container_of(job, struct helper, job)->loop;

	take_turns(loop);
	closure_put(&loop->helped, 0);
}

void crew_for_each(struct crew *crew, size_t count, void (*run)(void *arg, size_t index), void *arg)
{
	struct loop loop = { .count = count, .run = run, .arg = arg };
	struct helper helpers[CREW_THREADS_MAX / 2];
	size_t posted = 0;

	closure_init(&loop.helped);
	for (; posted + 1 < MIN(count, crew->limit / 2); posted++) {
		helpers[posted] = (struct helper){ .job.run = help, .loop = &loop };
		closure_get(&loop.helped);
		if (!crew_post(crew, &helpers[posted].job))
			closure_put(&loop.helped, 0);
	}
	take_turns(&loop);
	for (size_t i = 0; i < posted; i++)
		if (cancel(crew, &helpers[i].job))
			closure_put(&loop.helped, 0);
	closure_wait(&loop.helped);
}
