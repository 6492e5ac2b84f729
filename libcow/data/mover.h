/*
 * The mover: reads data, writes it elsewhere, and repoints the keys that still point to it.
 *
 * M1. It changes no view: a key keeps its snapshot ID, and its blocks keep their checksums, so
 *     damage moves along and stays known.
 * M2. It takes no file's lock. Backpointers only say where to look; the extents decide.
 * M3. Nothing is overwritten in place while it works.
 * M4. Data keeps its redundancy. Where it has mirrors or parity it is verified, so that a bad copy
 * cannot replace a good one.
 */
#pragma once

#include "format/space.h"

struct cowfs;

enum {
	MOVER_BUCKETS_MAX = 32
};

/*
 * Moves all that is live out of data buckets that are not open. `stuck` tells for each whether
 * something stays in it, because it cannot be read or no backpointer leads to it.
 */
int mover_empty_buckets(struct cowfs *fs, const uint64_t *buckets, size_t count, bool *stuck);

struct mover_order {
	uint64_t bucket;
	uint32_t generation;
	struct redundancy wanted; /* for the data of that generation; all zeros is what it has */
};

/* The same, with an exception to M4. */
int mover_convert_buckets(struct cowfs *fs, const struct mover_order *orders, size_t count,
			  bool *stuck);

/* Adjacent blocks of one bucket, and the backpointer that leads to their extents. */
struct mover_run {
	struct backpointer_value hint;
	struct pointer pointer;
	unsigned blocks;
};

/*
 * Moves the extents that lie wholly in these runs, so that they follow one another in this order.
 * The caller has paused overwrites and has been promised the space.
 */
int mover_move_runs(struct cowfs *fs, const struct mover_run *runs, size_t count);
