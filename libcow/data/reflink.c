#include "libcow/data/reflink.h"

void reflink_map_key(struct window_map *map, const struct bkey *key, uint64_t mask)
{
	for_each_bit(block, mask) {
		map->shares[block] = reflink_of(key)->share;
		map->in_share[block] =
			(uint8_t)(reflink_of(key)->first + block - extent_first(key->pos));
	}
	map->shared |= mask;
}

/* Takes from *mask its first blocks that are adjacent both in the file and in one share. */
static uint64_t take_shared_run(const struct window_map *map, uint64_t *mask)
{
	unsigned first = bit_first(*mask), end = first + 1;

	while (end < WINDOW_BLOCKS && bit_test(*mask, end) &&
	       map->shares[end] == map->shares[first] &&
	       map->in_share[end] == map->in_share[end - 1] + 1)
		end++;
	*mask &= ~bit_range(first, end - first);
	return bit_range(first, end - first);
}

static int resolve_run(struct trans *trans, struct window_map *map, uint64_t run)
{
	unsigned first = bit_first(run), in_share = map->in_share[first];
	uint64_t left = run >> first << in_share;
	struct btree_iter iter = share_iter(trans, map->shares[first], left);
	uint32_t counts[WINDOW_BLOCKS];
	struct bkey key;
	int ret = 0;

	while (left && (ret = btree_iter_next(&iter, &key)) > 0) {
		const struct extent_value *extent = key.value;
		uint64_t found = left & extent_live_mask(&key);

		if (found)
			shared_get_counts(&key, counts);
		for_each_bit(at, found) {
			unsigned block = at - in_share + first,
				 skipped = at - extent_first(key.pos);

			map->pointers[block] = extent->pointer;
			map->pointers[block].block += skipped;
			map->checksums[block] = extent->checksums[skipped];
			map->stored |= bit_range(block, 1);
			map->held_elsewhere |= bit_range(block, counts[at] > 1);
		}
		left &= ~found;
	}
	return MIN(ret, 0);
}

int reflink_resolve(struct trans *trans, struct window_map *map)
{
	int ret = 0;

	for (uint64_t left = map->shared; left && !ret;)
		ret = resolve_run(trans, map, take_shared_run(map, &left));
	map->lost |= map->shared & ~map->stored;
	return ret;
}

int share_resolve(struct trans *trans, uint64_t share, uint64_t run, struct window_map *map)
{
	struct reflink_value value = { share, (uint8_t)bit_first(run) };

	*map = (struct window_map){ 0 };
	reflink_map_key(map,
			&BKEY(shared_pos(share, value.first, bit_count(run)), KEY_REFLINK, &value),
			run);
	return reflink_resolve(trans, map);
}

/* Puts a shared extent and its backpointer. */
static int put_shared(struct trans *trans, struct bpos pos, const struct extent_value *extent,
		      const uint32_t counts[WINDOW_BLOCKS])
{
	uint8_t value[SHARED_VALUE_MAX];
	struct bkey key = shared_encode(pos, extent, counts, value);

	return trans_put(trans, TREE_REFLINK, &key) ?: extent_put_hint(trans, &key);
}

/*
 * A share is named after the use of the bucket that its blocks were in, and they keep their
 * numbers there. So no counter is needed, and what was written together stays together in the
 * tree. A generation can come round again, though, and then the next name is tried.
 */
static int choose_share(struct trans *trans, const struct bkey *extent, uint64_t *share)
{
	uint64_t blocks = extent_bucket_mask(extent);
	struct btree_iter iter;
	struct bkey key;
	int ret;

	*share = (uint64_t)((const struct extent_value *)extent->value)->pointer.generation << 16;
	iter = share_iter(trans, *share, blocks);
	while ((ret = btree_iter_next(&iter, &key)) > 0)
		if (extent_mask(key.pos) & blocks)
			iter = share_iter(trans, ++*share, blocks);
	return ret;
}

/*
 * The backpointer at an extent's first block may also serve other pieces of what was written
 * there. Before it is rewritten, one of those gets it.
 */
static int hand_on_hint(struct trans *trans, const struct bkey *leaving)
{
	struct pointer pointer = ((const struct extent_value *)leaving->value)->pointer;
	struct window window = { leaving->pos.inode, extent_window(leaving->pos) };
	struct view_iter iter = view_iter(trans, leaving->pos.snapshot, TREE_EXTENTS,
					  window_first_pos(window), window_last_pos(window));
	struct bkey key;
	int ret;

	if (extent_blocks(leaving->pos) == WINDOW_BLOCKS)
		return 0;
	while ((ret = view_iter_next(&iter, &key)) > 0) {
		const struct extent_value *other = key.value;

		if (key.type == KEY_EXTENT && key.pos.snapshot == leaving->pos.snapshot &&
		    pointer_bucket(other->pointer) == pointer_bucket(pointer))
			return extent_put_hint(trans, &key);
	}
	return ret;
}

/* Moves an extent to the reflink tree. The trigger of the reflink gives it its first counts. */
static int share_extent(struct trans *trans, const struct bkey *key, uint64_t seen,
			struct window_map *map)
{
	static const uint32_t no_counts[WINDOW_BLOCKS];
	const struct extent_value *extent = key->value;
	uint64_t share;
	int ret = choose_share(trans, key, &share);

	if (ret)
		return ret;

	struct reflink_value value = { share, extent->pointer.block % BUCKET_BLOCKS };
	struct bkey reflink = BKEY(key->pos, KEY_REFLINK, &value);

	reflink_map_key(map, &reflink, seen);
	ret = trans_put(trans, TREE_EXTENTS, &reflink) ?: hand_on_hint(trans, key);
	return ret ?:
		put_shared(trans, shared_pos(share, value.first, extent_blocks(key->pos)), extent,
			   no_counts);
}

int reflink_share_window(struct trans *trans, uint64_t id, struct window window,
			 struct window_map *map)
{
	struct view_iter iter = view_iter(trans, id, TREE_EXTENTS, window_first_pos(window),
					  window_last_pos(window));
	struct bkey key;
	int ret = 0;

	while (!ret && map->stored & ~map->shared && (ret = view_iter_next(&iter, &key)) > 0) {
		uint64_t seen = key.type == KEY_EXTENT ? extent_mask(key.pos) & map->stored : 0;

		for_each_bit(block, seen)
			if (map->ids[block] != key.pos.snapshot)
				seen &= ~bit_range(block, 1);
		ret = seen ? share_extent(trans, &key, seen, map) : 0;
	}
	return ret;
}

int reflink_put_blocks(struct trans *trans, uint64_t id, struct window window,
		       const struct window_map *map, int shift)
{
	int ret = 0;

	for (uint64_t left = map->stored; left && !ret;) {
		uint64_t run = take_shared_run(map, &left);
		unsigned first = bit_first(run);
		struct reflink_value value = { map->shares[first], map->in_share[first] };
		uint64_t offset = extent_offset(window.index, first + shift, bit_count(run));

		ret = trans_put(trans, TREE_EXTENTS,
				&BKEY(POS(window.inode, offset, id), KEY_REFLINK, &value));
	}
	return ret;
}

int reflink_repoint(struct trans *trans, const struct bkey *key, const struct placed_block *placed)
{
	const struct extent_value *old = key->value;
	uint32_t counts[WINDOW_BLOCKS];
	int ret = trans_delete(trans, TREE_REFLINK, key->pos);

	shared_get_counts(key, counts);
	for (uint64_t left = extent_live_mask(key); left && !ret;) {
		unsigned first = bit_first(left), blocks = placed_take_run(placed, &left);
		struct extent_value extent;

		extent_value_part(&extent, old, first - extent_first(key->pos), blocks);
		extent.pointer = placed->pointer;
		ret = put_shared(trans, shared_pos(key->pos.inode, first, blocks), &extent, counts) ?:
			placed_declare(trans, placed, blocks);
		placed += blocks;
	}
	return ret;
}

struct referrer_scan {
	struct btree *btree;
	btree_scan_fn *fn;
	void *arg;
	uint64_t share;
};

static int visit_extent(void *arg, const struct bkey *key)
{
	const struct referrer_scan *scan = arg;

	if (key->type != KEY_REFLINK || reflink_of(key)->share != scan->share)
		return 0;
	return scan->fn(scan->arg, key);
}

static int visit_referrer(void *arg, const struct bkey *key)
{
	struct referrer_scan *scan = arg;
	struct window window = { key->pos.offset, key->pos.snapshot };

	scan->share = key->pos.inode;
	return btree_scan(scan->btree, TREE_EXTENTS, window_first_pos(window),
			  window_last_pos(window), visit_extent, scan);
}

int reflink_scan_referrers(struct btree *btree, uint64_t first, uint64_t last, btree_scan_fn *fn,
			   void *arg)
{
	return btree_scan(btree, TREE_REFERRERS, POS_FIRST(first, 0), POS_LAST(last, UINT64_MAX),
			  visit_referrer, &(struct referrer_scan){ btree, fn, arg, 0 });
}
