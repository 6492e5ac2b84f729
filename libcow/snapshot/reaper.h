/*
 * The reaper: removes the keys that only deleted snapshots saw.
 *
 * R1. A key is garbage exactly when no view sees it; a whiteout, when it hides nothing.
 * R2. When a snapshot goes, its span joins the one above. New garbage can then lie only where
 *     that upper span has keys, which the changes tree lists.
 * R3. Snapshots are reaped one at a time, and count as views until their turn. So a span never
 *     has more than two versions of anything, which bounds every transaction.
 * R4. It never moves a key to another ID, and every step leaves every view as it was. After a
 *     crash it simply starts that snapshot again.
 */
#pragma once

#include "base/worker.h"
#include "libcow/cowfs.h"

struct reaper {
	pthread_mutex_t lock;
	_Atomic uint64_t reaped; /* snapshots, since the mount */
	_Atomic bool stopping;
	struct worker worker;
};

void reaper_init(struct reaper *reaper);
int reaper_start(struct cowfs *fs);
void reaper_stop(struct reaper *reaper);

/* Returns once no deleted snapshot is left. Hold no lock. `progress` may be NULL. */
int reaper_run(struct cowfs *fs, cowfs_progress_fn *progress, void *arg);
