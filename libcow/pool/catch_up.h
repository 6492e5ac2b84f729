/*
 * Catching up: making members that are behind current, and giving everything the copies that it
 * lacks. The filesystem is in use meanwhile.
 *
 * C1. It keeps no record of its progress. Each step only does what is still to do, and the roster
 *     changes last, so after a crash or an unmount it simply runs again.
 */
#pragma once

#include "base/worker.h"
#include "format/geometry.h"
#include "libcow/cowfs.h"

struct catch_up {
	pthread_mutex_t lock; /* taken with no other held */
	_Atomic bool stopping;
	struct worker worker;
};

/* Starts the thread, which sets to work if there is any. */
int catch_up_start(struct cowfs *fs);
void catch_up_stop(struct catch_up *catch_up);

/* Returns once all is done that can be. `progress` may be NULL. */
int catch_up_run(struct cowfs *fs, cowfs_progress_fn *progress, void *arg);

/* Afterwards all that was placed before is in the trees, in closed buckets. */
int let_writes_end(struct cowfs *fs);
