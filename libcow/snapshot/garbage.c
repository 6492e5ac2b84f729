#include "libcow/snapshot/garbage.h"

#include "libcow/data/extents.h"
#include "libcow/fs.h"

/* Each of many clones may have a whiteout over one key. So many go to the queue instead. */
enum {
	HIDERS_AT_ONCE = 64
};

/* The blocks of a key that would be something but a hole without it. */
static int find_hidden(struct trans *trans, enum tree_id tree, const struct bkey *key,
		       uint64_t *hidden)
{
	struct view below = { .id = lineage_parent(&trans_fs(trans)->views.lineage,
						   key->pos.snapshot) };
	struct window_map map;
	struct bkey older;
	int ret;

	if (tree == TREE_EXTENTS) {
		ret = window_resolve(trans, below.id, window_of(key->pos), extent_mask(key->pos),
				     &map);
		*hidden = window_map_used(&map);
	} else {
		ret = view_get(trans, &below, tree, key->pos.inode, key->pos.offset, &older);
		*hidden = !ret && older.type != KEY_DELETED;
	}
	return ret;
}

/* Takes the blocks in `garbage` out of a key, and of a whiteout also what hides nothing. */
static int trim(struct trans *trans, enum tree_id tree, const struct bkey *key, uint64_t garbage)
{
	uint64_t keep = layer_key_mask(tree, key) & ~garbage, hidden = UINT64_MAX;
	int ret = keep && key_is_whiteout(key) ? find_hidden(trans, tree, key, &hidden) : 0;

	if (ret || tree == TREE_EXTENTS)
		return ret ?: window_trim(trans, key, keep, hidden);
	return keep & hidden ? 0 : trans_delete(trans, tree, key->pos);
}

/* Returns 1 if some are left to queue. */
static int queue_hiders(struct trans *trans, const struct inquiry *inquiry, enum tree_id tree)
{
	size_t queued = 0;

	for (size_t i = 0; i < inquiry->hiders.count; i++) {
		struct bpos pos = inquiry->hiders.items[i].pos;
		struct bkey entry;
		int ret = trans_get(trans, TREE_SWEEPS, change_pos(tree, pos), &entry);

		if (!ret && entry.type == KEY_DELETED)
			ret = queued++ == HIDERS_AT_ONCE ? 1 : reaper_queue(trans, tree, pos);
		if (ret)
			return ret;
	}
	return 0;
}

/* The blocks in `marked` are seen only by bookmarks, which keep the fact that they were there. */
static int trim_and_drop(struct trans *trans, enum tree_id tree, const struct bkey *key,
			 uint64_t garbage, uint64_t marked)
{
	uint64_t dropped = key->type == KEY_DROPPED_DATA ? 0 : layer_key_mask(tree, key) & marked;

	return trim(trans, tree, key, garbage | dropped) ?:
		window_put_runs(trans, key->pos.snapshot, window_of(key->pos), dropped,
				KEY_DROPPED_DATA);
}

int garbage_remove(struct trans *trans, struct inquiry *inquiry, const struct layer *layer)
{
	struct layer unseen = *layer;
	uint64_t witnessed, marked = 0;
	int ret = witness_find(trans, inquiry, layer, &witnessed);

	unseen.mask &= ~witnessed;
	if (!ret && unseen.mask && layer_is_data(layer) && inquiry->kin.table->bookmarks)
		ret = witness_find_any(trans, inquiry, &unseen, &marked);

	uint64_t garbage = unseen.mask & ~marked;

	if (ret)
		return ret;
	if (!garbage || key_is_whiteout(layer->keys)) {
		inquiry->hiders.count = 0;
	} else if (inquiry->hiders.count > HIDERS_AT_ONCE) {
		ret = queue_hiders(trans, inquiry, layer->tree);
		inquiry->hiders.count = 0;
	}
	for (size_t i = 0; i < layer->count && !ret; i++)
		ret = trim_and_drop(trans, layer->tree, &layer->keys[i], garbage, marked);
	for (size_t i = 0; i < inquiry->hiders.count && !ret; i++)
		ret = trim(trans, layer->tree, &inquiry->hiders.items[i], 0);
	return ret;
}
