/*
 * The reaper: removes the keys that no view sees. See docs/snapshots.md.
 *
 * R1. Garbage lies only in the ranges of the sweeps tree, or where the view that is being reaped
 *     differs from its anchor.
 * R2. Views are reaped one at a time, and count as views until their turn. So what one of them
 *     sees in a window is all that can turn to garbage at once, which bounds every transaction.
 * R3. It never moves a key to another ID, and every step leaves every view as it was. After a
 *     crash it simply starts that view or that range again.
 * R4. A branch goes after its last view, child and key, and only then is its number used again.
 */
#pragma once

#include "base/worker.h"
#include "btree/trans.h"
#include "libcow/cowfs.h"

struct reaper {
	pthread_mutex_t lock;
	_Atomic uint64_t reaped; /* views, since the mount */
	_Atomic bool has_queue;	 /* the sweeps tree may have keys */
	bool is_tidy; /* no branch is left bare by a crash or a failure; under the lock */
	_Atomic bool stopping;
	struct worker worker;
};

void reaper_init(struct reaper *reaper);
int reaper_start(struct cowfs *fs);
void reaper_stop(struct reaper *reaper);

/* Has the reaper look at what the ID in `pos` sees around that position. */
int reaper_queue(struct trans *trans, enum tree_id tree, struct bpos pos);

/* Returns once all that was garbage before is gone. Hold no lock. `progress` may be NULL. */
int reaper_run(struct cowfs *fs, cowfs_progress_fn *progress, void *arg);
