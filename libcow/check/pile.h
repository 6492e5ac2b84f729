/*
 * A pile: all the keys at one position, or in one window of a file, laid out as views see them.
 *
 * The keys of one ID are a *level*, which lies on the level of its nearest ancestor. A view sees
 * a level from above: its own top level, and through the gaps in that, those below. With n levels
 * the ranks fall into at most 2n *stretches* that have one top level, however many views there are.
 */
#pragma once

#include "libcow/check/cursor.h"

#define NO_LEVEL UINT32_MAX

struct level {
	uint64_t id;
	struct run run; /* of the views that descend from it */
	uint32_t below; /* an earlier level, or NO_LEVEL */
	uint32_t count; /* of its keys */
	const struct bkey *keys;
	uint64_t mask; /* of their blocks */
};

struct stretch {
	struct run run;
	uint32_t level;
};

/* All zeros at first. It may be read into any number of times. */
struct pile {
	enum tree_id tree;
	uint64_t inode;
	ARRAY(struct level) levels;	 /* depth first */
	ARRAY(struct stretch) stretches; /* by rank */
	ARRAY(struct bkey) keys;	 /* those of the extents tree have no values */
	ARRAY(uint8_t) values;
};

void pile_destroy(struct pile *pile);

/* Returns 1 with the cursor's next pile, 0 if it has none up to `last_inode`, or an error. */
int pile_read(struct pile *pile, struct cursor *cursor, uint64_t last_inode);

/* Outside the extents tree, a key counts as one block. */
static inline uint64_t pile_key_mask(const struct pile *pile, const struct bkey *key)
{
	return pile->tree == TREE_EXTENTS ? extent_mask(key->pos) : 1;
}

/* These return 0 to go on. */
typedef int pile_fn(void *arg, const struct pile *pile);
typedef int sighting_fn(void *arg, const struct pile *pile, uint32_t level, struct era era);

int pile_scan_range(struct check *check, enum tree_id tree, struct bpos first, struct bpos last,
		    pile_fn *fn, void *arg);

static inline int pile_scan(struct check *check, enum tree_id tree, pile_fn *fn, void *arg)
{
	return pile_scan_range(check, tree, POS_MIN, POS_MAX, fn, arg);
}

/* Calls `fn` for each part of an era that has one top level. */
int pile_look_from(const struct check *check, const struct pile *pile, struct era era,
		   sighting_fn *fn, void *arg);

/* The same for all the views that reach its inode. */
int pile_look(const struct check *check, const struct pile *pile, sighting_fn *fn, void *arg);
