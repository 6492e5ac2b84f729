/*
 * The striper: trades the mirrors of closed homes for parity. Its thread starts a moment after they
 * close; whoever is short of space or of buckets stripes for themselves.
 *
 * It shares the cleaner's lock, so that no home is moved, or pinned by a checkpoint, while it
 * works.
 */
#pragma once

#include "base/memory.h"
#include "base/worker.h"
#include "libcow/cowfs.h"

/* The first two are under the cleaner's lock. */
struct striper {
	ARRAY(uint64_t) stuck; /* homes not to try again until striper_retry() */
	uint8_t *buffer;       /* kept from one step to the next */
	_Atomic uint64_t stripes_made;
	_Atomic bool stopping;
	struct worker worker;
};

int striper_start(struct cowfs *fs);
void striper_stop(struct striper *striper);
void striper_destroy(struct striper *striper);

/* Has the thread look for work soon. */
void striper_poke(struct striper *striper);

/* Makes a few stripes. Returns 1, 0 if there were none to try, or an error. Needs the lock. */
int striper_step(struct cowfs *fs);

/* Returns once all that waited when it began is striped, if it can be. `progress` may be NULL. */
int striper_run(struct cowfs *fs, cowfs_progress_fn *progress, void *arg);

/* The same, also for the homes that could not be read before. */
int striper_retry(struct cowfs *fs, cowfs_progress_fn *progress, void *arg);
