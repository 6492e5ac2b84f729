/*
 * Reshaping: adding, removing, replacing and resizing members, and balancing them, while the
 * filesystem is in use. docs/reshaping.md has the design.
 *
 * S1. The shape is in the roster alone, so each change of it is one update of the superblock.
 * S2. Work that takes long is a *job*. The roster records what it is to reach, but not how far it
 *     has come: each step only does what is still to do, so after a crash it simply runs again.
 * S3. A copy is given up only in the transaction that lists its replacement.
 * S4. A job and a checkpoint exclude each other.
 */
#pragma once

#include "base/device.h"
#include "base/worker.h"
#include "libcow/cowfs.h"

struct reshape {
	pthread_mutex_t lock;	  /* held for a whole call or job; comes before all others */
	_Atomic unsigned waiting; /* calls, to which a job in the background gives way */
	_Atomic bool is_attended; /* the job has a caller who waits for it */
	_Atomic bool stopping;
	struct worker worker;
};

/* Goes on in the background with the roster's job, if there is one. */
int reshape_start(struct cowfs *fs);
void reshape_stop(struct cowfs *fs);

/* Finishes that job in this thread, unless a call is at work on it. `progress` may be NULL. */
int reshape_resume(struct cowfs *fs, cowfs_progress_fn *progress, void *arg);

/* A word for the job, or NULL. */
const char *reshape_describe(struct cowfs *fs);

/* For S4. Needs the superblock's lock. */
int reshape_check_idle(struct cowfs *fs);

/*
 * As cowfs_device_add() or, with `old_device`, cowfs_device_replace(), for a device that is open.
 * It is taken over even if this fails.
 */
int fs_add_device(struct cowfs *fs, const char *old_device, struct device *device,
		  const struct cowfs_reshape_options *options);
