/*
 * Deciding whether a change fits, before it is accepted.
 *
 * Used space is live data, tree nodes and what was promised to writes and to fallocate. Dead
 * blocks do not count: the cleaner wins them back when their buckets are needed. A checkpoint adds
 * all that it pins; see pinned.h.
 *
 * Part of the device is never promised. From the top down it is there for the epoch's nodes,
 * for the cleaner to move data into, as dead blocks that make cleaning pay, for deleting, and
 * for changing what exists. So there is always a way out of a full filesystem.
 */
#pragma once

#include <stdatomic.h>

#include "format/geometry.h"

struct cowfs;

enum space_tier {
	SPACE_CREATE, /* anything that adds to what is stored */
	SPACE_CHANGE, /* renames, attributes and overwrites, which give back about what they take */
	SPACE_DELETE,
	SPACE_ALWAYS, /* what is sure to free space, or already has some set aside */
	SPACE_TIERS,
};

/* What a written block is charged until it is committed: itself and its keys. */
#define BLOCK_COST (BLOCK_BYTES + 256)

struct space {
	int64_t buckets;
	int64_t node_reserve, cleaner_reserve; /* in buckets */
	uint64_t limit[SPACE_TIERS];	       /* in bytes */
	_Atomic uint64_t promised;	       /* in bytes */
};

void space_init(struct space *space, const struct geometry *geometry);

uint64_t space_used(const struct cowfs *fs);

/* Promises `bytes` if they fit right now. */
bool space_try_promise(struct cowfs *fs, enum space_tier tier, uint64_t bytes);

/* The same, but first waits for writeback and the reaper if that could help. Hold no lock. */
int space_promise(struct cowfs *fs, enum space_tier tier, uint64_t bytes);

/* Takes back a promise, once what it was for is committed or given up. */
void space_release(struct cowfs *fs, uint64_t bytes);
