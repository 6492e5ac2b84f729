/* What dropping a set of references would free, worked out without changing anything. */
#pragma once

#include "libcow/cowfs.h"
#include "libcow/data/reflink.h"

struct dropped_blocks {
	uint64_t share, mask;
};

/* Blocks of its window that a reflink to a chunk gives up. While any are left, it covers all. */
struct dropped_part {
	struct bpos pos;
	uint64_t mask;
};

/* Starts as all zeros, and takes an entry for each key that is added. */
struct reflink_tally {
	ARRAY(struct dropped_blocks) dropped;
	ARRAY(struct dropped_part) parts;
};

static inline bool reflink_tally_is_empty(const struct reflink_tally *tally)
{
	return !tally->dropped.count && !tally->parts.count;
}

/*
 * Notes that a KEY_REFLINK gives up these blocks of its window. Each must be added only once, so
 * a transaction that is run again must first put `dropped.count` back.
 */
int reflink_tally_add(struct reflink_tally *tally, const struct bkey *key, uint64_t mask);

/* Adds to `freed` the blocks whose count would reach zero. It runs transactions of its own. */
int reflink_tally_freed(struct reflink_tally *tally, struct btree *btree,
			struct cowfs_space *freed);

void reflink_tally_destroy(struct reflink_tally *tally);
