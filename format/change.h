/*
 * Keys that stand for a coarse range of a versioned tree, at (snapshot ID, inode, tree << 56 |
 * range).
 *
 * KEY_CHANGE counts the keys that the ID has in the range. A family's first ID has none: it
 * differs from nothing. KEY_SWEEP says that what the ID sees there may be garbage, and counts
 * how often that was said.
 */
#pragma once

#include "format/snapshot.h"

struct change_value {
	uint32_t keys;
} ON_DISK;

/* The keys that one of these stands for, of all snapshot IDs. */
struct change_range {
	enum tree_id tree;
	struct bpos first, last;
};

struct bpos change_pos(enum tree_id tree, struct bpos key);
struct change_range change_range(struct bpos change);

/* A range is also known by its first inode, and its index among the ranges of that. */
uint64_t change_range_index(enum tree_id tree, uint64_t offset);
struct change_range change_range_at(enum tree_id tree, uint64_t inode, uint64_t index);

key_validate_fn change_validate, sweep_validate;
key_print_fn change_print;
