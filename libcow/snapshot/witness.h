/*
 * Whether any view still sees a key. Such a view is its *witness*.
 *
 * A witness descends from the key's ID, with no other version in between. So on the key's branch
 * only the first view that reaches its inode need be asked: a later one can only see less. The
 * same goes for each branch that forks before that view, while something of the key still shows.
 */
#pragma once

#include "libcow/snapshot/kin.h"
#include "libcow/snapshot/reach.h"

/*
 * Keys of one ID, at one position or in one window. All are whiteouts, or none is. Outside the
 * extents tree, a key counts as one block.
 */
struct layer {
	enum tree_id tree;
	const struct bkey *keys;
	size_t count;
	uint64_t mask; /* the blocks in question */
};

uint64_t layer_key_mask(enum tree_id tree, const struct bkey *key);

static inline bool key_is_whiteout(const struct bkey *key)
{
	return key->type == KEY_SNAPSHOT_WHITEOUT || key->type == KEY_EXTENT_WHITEOUT;
}

static inline bool layer_is_data(const struct layer *layer)
{
	return layer->tree == TREE_EXTENTS && !key_is_whiteout(layer->keys);
}

/* A branch that is yet to be searched, and the blocks that still show where it starts. */
struct lead {
	uint64_t from;
	uint64_t showing;
};

/* All zeros but `kin` at first. It may be used for any number of layers. */
struct inquiry {
	struct kin kin;
	/* The whiteouts that lie right over blocks that had no witness, and perhaps some more. */
	ARRAY(struct bkey) hiders;

	ARRAY(struct lead) leads;
	ARRAY(struct bkey) above;
	struct ancestry ancestry;
};

/* Finds which blocks of the layer have a witness. A bookmark is none for data. */
int witness_find(struct trans *trans, struct inquiry *inquiry, const struct layer *layer,
		 uint64_t *witnessed);

/* The same where a bookmark counts for data too. */
int witness_find_any(struct trans *trans, struct inquiry *inquiry, const struct layer *layer,
		     uint64_t *witnessed);

void inquiry_free(struct inquiry *inquiry);
