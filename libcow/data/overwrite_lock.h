/*
 * Keeps writes in place apart from whoever copies or shares blocks. Such a write changes no key,
 * so the other side could not notice it when it commits.
 *
 * L1. Any number of threads may be on one side, but never on both sides at once.
 * L2. A pause waits only for overwrites that have begun, so pauses may nest, and may be taken
 *     under any lock. In return, nobody may wait for writeback during one.
 * L3. When the last pause ends, all the overwrites that waited begin before the next can.
 */
#pragma once

#include <pthread.h>

#include "base/util.h"

struct cowfs;

struct overwrite_lock {
	pthread_mutex_t mutex;
	pthread_cond_t changed;
	unsigned pauses, overwrites, waiting;
	uint64_t turns; /* how often the waiting were let in */
};

#define OVERWRITE_LOCK_INITIALIZER                                                                 \
	((struct overwrite_lock){ .mutex = PTHREAD_MUTEX_INITIALIZER,                              \
				  .changed = PTHREAD_COND_INITIALIZER })

/* From before the keys of the blocks are looked up, until the new ones are committed. */
void overwrites_pause(struct cowfs *fs);
void overwrites_resume(struct cowfs *fs);

/* From before the keys are looked up, until the blocks are written. It must not allocate any. */
void overwrite_begin(struct cowfs *fs);
void overwrite_end(struct cowfs *fs);
