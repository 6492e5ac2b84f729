/* Following a backpointer to the keys that it may stand for. */
#pragma once

#include "libcow/data/reflink.h"

struct hinted_iter {
	struct backpointer_value hint;
	struct view_iter own;
	struct btree_iter shared;
};

static inline struct hinted_iter hinted_iter(struct trans *trans,
					     const struct backpointer_value *hint)
{
	struct window window = { hint->inode, hint->window };

	return (struct hinted_iter){ *hint,
				     view_iter(trans, hint->snapshot, TREE_EXTENTS,
					       window_first_pos(window), window_last_pos(window)),
				     share_iter(trans, hint->inode, UINT64_MAX) };
}

/* As btree_iter_next(), over the extents there, shared or not. They may lie in any bucket. */
static inline int hinted_iter_next(struct hinted_iter *iter, struct bkey *key)
{
	int ret;

	do
		ret = iter->hint.tree == TREE_REFLINK ? btree_iter_next(&iter->shared, key) :
							view_iter_next(&iter->own, key);
	while (ret > 0 && (!key_points_to_data(key) || key->pos.snapshot != iter->hint.snapshot));
	return ret;
}
