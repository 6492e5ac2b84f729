#include "libcow/snapshot/view.h"

int view_get(struct trans *trans, const struct view *view, enum tree_id tree, uint64_t inode,
	     uint64_t offset, struct bkey *key)
{
	struct bpos pos = POS(inode, offset, view->id);
	int ret = trans_first(trans, tree, pos, POS_LAST(inode, offset), key);

	if (ret == 0 || (ret > 0 && key->type == KEY_SNAPSHOT_WHITEOUT))
		*key = BKEY_EMPTY(pos, KEY_DELETED);
	return MIN(ret, 0);
}

int view_drop_shadowed(struct trans *trans, enum tree_id tree, struct bpos pos, uint64_t floor)
{
	if (pos.snapshot == FIRST_SNAPSHOT_ID)
		return 0;

	struct btree_iter iter =
		btree_iter(trans, tree, bpos_successor(pos), POS_LAST(pos.inode, pos.offset));
	struct bkey key;
	int ret;

	while ((ret = btree_iter_next(&iter, &key)) > 0) {
		if (key.pos.snapshot <= floor)
			return key.type != KEY_SNAPSHOT_WHITEOUT;
		ret = trans_delete(trans, tree, key.pos);
		if (ret)
			break;
	}
	return ret;
}

int view_put(struct trans *trans, const struct view *view, enum tree_id tree,
	     const struct bkey *key)
{
	struct bkey own = *key;
	int ret = 0;

	own.pos.snapshot = view->id;
	if (view->floor + 1 < view->id)
		ret = view_drop_shadowed(trans, tree, own.pos, view->floor);
	return ret < 0 ? ret : trans_put(trans, tree, &own);
}

int view_delete(struct trans *trans, const struct view *view, enum tree_id tree, uint64_t inode,
		uint64_t offset)
{
	struct bpos pos = POS(inode, offset, view->id);
	int seen_below = view_drop_shadowed(trans, tree, pos, view->floor);

	if (seen_below < 0)
		return seen_below;
	return trans_put(trans, tree,
			 &BKEY_EMPTY(pos, seen_below ? KEY_SNAPSHOT_WHITEOUT : KEY_DELETED));
}

void btree_iter_skip_versions(struct btree_iter *iter, struct bpos pos)
{
	struct bpos oldest = POS_LAST(pos.inode, pos.offset);

	if (bpos_before(oldest, iter->last))
		btree_iter_seek(iter, bpos_successor(oldest));
	else
		iter->done = true;
}

int view_iter_next(struct view_iter *iter, struct bkey *key)
{
	int ret;

	while ((ret = btree_iter_next(&iter->keys, key)) > 0) {
		if (key->pos.snapshot > iter->id) {
			btree_iter_seek(&iter->keys,
					POS(key->pos.inode, key->pos.offset, iter->id));
		} else if (iter->has_previous && bpos_same_key(key->pos, iter->previous)) {
			btree_iter_skip_versions(&iter->keys, key->pos);
		} else {
			iter->has_previous = true;
			iter->previous = key->pos;
			break;
		}
	}
	return ret;
}
