/*
 * The mover: reads data, writes it elsewhere, and repoints the keys that still point to it.
 *
 * M1. It changes no view: a key keeps its snapshot ID, and its blocks keep their checksums, so
 *     damage moves along and stays known.
 * M2. It takes no file's lock. Backpointers only say where to look; the extents decide.
 * M3. Nothing is overwritten in place while it works.
 */
#pragma once

#include "base/util.h"

struct cowfs;

enum {
	MOVER_BUCKETS_MAX = 32
};

/*
 * Moves all that is live out of data buckets that are not open. `stuck` tells for each whether
 * something stays in it, because it cannot be read or no backpointer leads to it.
 */
int mover_empty_buckets(struct cowfs *fs, const uint64_t *buckets, size_t count, bool *stuck);
