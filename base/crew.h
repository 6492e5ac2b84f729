/*
 * A crew of threads for work that takes the processor, such as compressing and encrypting.
 *
 * K1. A thread is started only when a job finds none idle, so a crew with no work costs nothing.
 * K2. Nobody has to wait for a job that has not begun: crew_for_each() does the work itself if no
 *     thread comes to help. So a crew of no threads works too, which keeps tests repeatable.
 */
#pragma once

#include <pthread.h>
#include <urcu/list.h>

#include "base/util.h"

enum {
	CREW_THREADS_MAX = 32
};

struct crew_job {
	void (*run)(struct crew_job *job);
	struct cds_list_head link;
	bool queued;
};

struct crew {
	pthread_mutex_t lock;
	pthread_cond_t posted;
	struct cds_list_head jobs;
	unsigned queued, idle, started, limit;
	bool stopping;
	pthread_t threads[CREW_THREADS_MAX];
};

/* It starts with no threads allowed. */
void crew_init(struct crew *crew);

/* Allows two for each processor that this process may use, since a job may wait for a device. */
void crew_allow_threads(struct crew *crew);

/* Runs the jobs that are left, and ends the threads. */
void crew_destroy(struct crew *crew);

/* Has the job run on another thread. False if there is none, and none can be started. */
bool crew_post(struct crew *crew, struct crew_job *job);

/* Calls `run` for each index below `count`, on this thread and on up to one for each processor. */
void crew_for_each(struct crew *crew, size_t count, void (*run)(void *arg, size_t index),
		   void *arg);
