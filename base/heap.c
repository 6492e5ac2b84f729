#include "base/heap.h"

#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOOK_EVERY_BYTES (16 * MIB)
#define SLACK_BYTES (64 * MIB)

static bool wanted;
static _Atomic uint64_t allocated; /* in large pieces, ever */

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint64_t most_needed; /* the most that was still resident after a trim */

void heap_keep_trim(void)
{
	wanted = true;
}

/* 0 if it is not known. */
static uint64_t resident_bytes(void)
{
	char text[64] = "";
	int fd = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return 0;

	const char *second_field = read(fd, text, sizeof(text) - 1) > 0 ? strchr(text, ' ') : NULL;

	close(fd);
	return second_field ? strtoull(second_field, NULL, 10) * (uint64_t)getpagesize() : 0;
}

void heap_note_large(size_t size)
{
	if (!wanted ||
	    atomic_fetch_add(&allocated, size) % LOOK_EVERY_BYTES + size < LOOK_EVERY_BYTES ||
	    pthread_mutex_trylock(&lock))
		return;
	if (resident_bytes() > most_needed + SLACK_BYTES) {
		malloc_trim(0);

		uint64_t needed = resident_bytes();

		most_needed = MAX(most_needed, needed);
	}
	pthread_mutex_unlock(&lock);
}
