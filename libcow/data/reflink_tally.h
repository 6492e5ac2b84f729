/* What dropping a set of references would free, worked out without changing anything. */
#pragma once

#include "libcow/cowfs.h"
#include "libcow/data/reflink.h"

struct dropped_blocks {
	uint64_t share, mask;
};

/* Starts as all zeros, and takes 16 bytes for each key that is added. */
struct reflink_tally {
	ARRAY(struct dropped_blocks) dropped;
};

/*
 * Notes that a KEY_REFLINK gives up these blocks of its window. Each must be added only once, so
 * a transaction that is run again must first put `dropped.count` back. A reflink to a chunk
 * counts only if it gives up all its blocks in one call.
 */
int reflink_tally_add(struct reflink_tally *tally, const struct bkey *key, uint64_t mask);

/* Adds to `freed` the blocks whose count would reach zero. It runs transactions of its own. */
int reflink_tally_freed(struct reflink_tally *tally, struct btree *btree,
			struct cowfs_space *freed);

void reflink_tally_destroy(struct reflink_tally *tally);
