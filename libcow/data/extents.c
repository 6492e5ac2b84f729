#include "libcow/data/extents.h"

#include <stdlib.h>

#include "libcow/data/reflink.h"
#include "libcow/fs.h"

enum {
	BATCH_EXTENTS = 32
};

static struct bpos run_pos(struct window window, unsigned first, unsigned blocks, uint64_t id)
{
	return POS(window.inode, extent_offset(window.index, first, blocks), id);
}

/* Lays the blocks of `key` in `mask` over those of older keys. */
static void map_key(struct window_map *map, const struct bkey *key, uint64_t mask)
{
	const struct extent_value *extent = key->value;
	unsigned first = extent_first(key->pos);

	for_each_bit(block, mask) {
		if (map->ids[block] > key->pos.snapshot) {
			mask &= ~bit_range(block, 1);
			continue;
		}
		map->ids[block] = key->pos.snapshot;
		if (key->type == KEY_EXTENT) {
			map->pointers[block] = extent->pointer;
			map->pointers[block].block += block - first;
			extent_get_tag(extent, block - first, &map->tags[block]);
		}
	}
	map->stored = (map->stored & ~mask) | (key->type == KEY_EXTENT ? mask : 0);
	map->inlined = (map->inlined & ~mask) | (key->type == KEY_INLINE_DATA ? mask : 0);
	map->reserved = (map->reserved & ~mask) | (key->type == KEY_RESERVATION ? mask : 0);
	map->lost = (map->lost & ~mask) |
		(key->type == KEY_LOST_DATA || key->type == KEY_DROPPED_DATA ? mask : 0);
	map->shared &= ~mask;
	map->compressed &= ~mask;
	if (key->type == KEY_REFLINK)
		reflink_map_key(map, key, mask);
	if (key->type == KEY_INLINE_DATA && mask)
		map->inline_key = *key;
}

enum likeness window_blocks_compare(const struct window_map *a, unsigned in_a,
				    const struct window_map *b, unsigned in_b)
{
	const struct block_tag *tag_a = &a->tags[in_a], *tag_b = &b->tags[in_b];
	int compressed = bit_test(a->compressed, in_a) + bit_test(b->compressed, in_b);

	if (pointer_equal(a->pointers[in_a], b->pointers[in_b]) &&
	    (!compressed || (compressed == 2 && a->in_share[in_a] == b->in_share[in_b])))
		return BLOCKS_EQUAL;
	if (!compressed && tag_a->kind == tag_b->kind && tag_is_checksum(tag_a) &&
	    !checksum_equal(tag_a->sum, tag_b->sum))
		return BLOCKS_DIFFERENT;
	return BLOCKS_UNSURE;
}

uint64_t window_maps_agree(const struct window_map *a, const struct window_map *b, uint64_t mask)
{
	uint64_t same = 0;

	for_each_bit(block, mask & a->stored & b->stored)
		if (window_blocks_compare(a, block, b, block) == BLOCKS_EQUAL)
			same |= bit_range(block, 1);
	return same;
}

bool window_block_is_pinned(struct trans *trans, const struct window_map *map, unsigned block)
{
	return bit_test(map->stored, block) &&
		bucket_is_pinned(trans_fs(trans), pointer_bucket(map->pointers[block]));
}

int window_resolve(struct trans *trans, uint64_t id, struct window window, uint64_t wanted,
		   struct window_map *map)
{
	struct view_iter iter = view_iter(trans, id, TREE_EXTENTS, window_first_pos(window),
					  run_pos(window, bit_last(wanted), WINDOW_BLOCKS, 0));
	struct bkey key;
	int ret;

	window_map_clear(map);
	while ((ret = view_iter_next(&iter, &key)) > 0)
		if (extent_mask(key.pos) & wanted)
			map_key(map, &key, extent_mask(key.pos) & wanted);
	return ret ?: reflink_resolve(trans, map);
}

int window_find_next(struct trans *trans, struct window *window, uint64_t last)
{
	struct bkey key;

	if (window->index > last)
		return 0;

	int ret = trans_first(trans, TREE_EXTENTS, window_first_pos(*window),
			      window_last_pos((struct window){ window->inode, last }), &key);

	if (ret > 0)
		window->index = extent_window(key.pos);
	return ret;
}

struct span_keys {
	ARRAY(struct bkey) keys; /* newest first */
	bool has_older;		 /* whether older views may have keys in the window too */
};

static int compare_newest_first(const void *a, const void *b)
{
	const struct bkey *left = a, *right = b;

	return bpos_compare(POS(0, 0, left->pos.snapshot), POS(0, 0, right->pos.snapshot)) ?:
		bpos_compare(left->pos, right->pos);
}

static int collect_span(struct trans *trans, const struct view *view, struct window window,
			struct span_keys *span)
{
	struct btree_iter iter =
		btree_iter(trans, TREE_EXTENTS, window_first_pos(window), window_last_pos(window));
	bool one_id = true;
	struct bkey key;
	int ret;

	while ((ret = ancestors_next(&iter, view->id, &key)) > 0) {
		if (key.pos.snapshot <= view->floor) {
			span->has_older = true;
			btree_iter_skip_versions(&iter, key.pos);
		} else {
			ret = array_push(&span->keys, key);
			if (ret)
				return ret;
			one_id &= key.pos.snapshot == span->keys.items[0].pos.snapshot;
		}
	}
	if (!one_id)
		qsort(span->keys.items, span->keys.count, sizeof(key), compare_newest_first);
	return ret;
}

int window_put_part(struct trans *trans, struct window window, const struct bkey *key,
		    unsigned first, unsigned blocks)
{
	struct bkey part = BKEY_EMPTY(run_pos(window, first, blocks, key->pos.snapshot), key->type);
	unsigned skipped = first - extent_first(key->pos);
	struct extent_value extent;
	struct reflink_value reflink;

	if (key->type == KEY_EXTENT) {
		extent_value_part(&extent, key->value, skipped, blocks);
		part.value = &extent;
		part.size = extent_key_size(&part);
	} else if (key->type == KEY_REFLINK) {
		reflink = *reflink_of(key);
		reflink.first += skipped;
		part = BKEY(part.pos, KEY_REFLINK, &reflink);
	}
	return trans_put(trans, TREE_EXTENTS, &part);
}

int window_trim(struct trans *trans, const struct bkey *key, uint64_t keep, uint64_t used_below)
{
	uint64_t worth_keeping = key->type == KEY_EXTENT_WHITEOUT ? used_below : UINT64_MAX;
	unsigned first, blocks;

	if (keep == extent_mask(key->pos) && keep & worth_keeping)
		return 0;

	int ret = trans_delete(trans, TREE_EXTENTS, key->pos);

	while (!ret && bit_take_run(&keep, &first, &blocks))
		if (bit_range(first, blocks) & worth_keeping)
			ret = window_put_part(trans, window_of(key->pos), key, first, blocks);
	return ret;
}

/* `mask` is the blocks that the view saw through `below` until now. */
static int note_shadowed(struct trans *trans, const struct view *view, struct window window,
			 const struct window_map *below, uint64_t mask)
{
	uint64_t newest = 0;

	for_each_bit(block, mask)
		newest = MAX(newest, below->ids[block]);
	return view_note_shadowed(trans, view, TREE_EXTENTS, run_pos(window, 0, 1, newest));
}

int window_clear(struct trans *trans, const struct view *view, struct window window, uint64_t mask,
		 struct window_before *before)
{
	struct span_keys span = { 0 };
	struct window_map below;
	uint64_t covered = 0;
	int ret = collect_span(trans, view, window, &span);

	*before = (struct window_before){ 0 };
	if (!ret && span.has_older) {
		ret = window_resolve(trans, view->floor, window, UINT64_MAX, &below);
		before->used_below = window_map_used(&below);
	}
	for (size_t i = 0; i < span.keys.count && !ret; i++) {
		const struct bkey *key = &span.keys.items[i];
		uint64_t seen = extent_mask(key->pos) & ~covered;

		covered |= seen;
		if (key->type != KEY_EXTENT_WHITEOUT)
			before->used |= seen;
		ret = window_trim(trans, key, seen & ~mask, before->used_below);
	}
	if (!ret && span.has_older)
		ret = note_shadowed(trans, view, window, &below, mask & ~covered);
	before->used |= before->used_below & ~covered;
	free(span.keys.items);
	return ret;
}

int window_put_runs(struct trans *trans, uint64_t id, struct window window, uint64_t mask,
		    enum key_type_id type)
{
	unsigned first, blocks;
	int ret = 0;

	while (!ret && bit_take_run(&mask, &first, &blocks))
		ret = trans_put(trans, TREE_EXTENTS,
				&BKEY_EMPTY(run_pos(window, first, blocks, id), type));
	return ret;
}

int window_punch(struct trans *trans, const struct view *view, struct window window, uint64_t run,
		 unsigned *removed)
{
	struct window_before before;
	int ret = window_clear(trans, view, window, run, &before);
	uint64_t to_hide = before.used_below & run;

	*removed = bit_count(before.used & run);
	if (ret || !to_hide)
		return ret;
	/* One whiteout, even over gaps, so that deleting a file costs a key for each window. */
	return window_put_runs(
		trans, view->id, window,
		bit_range(bit_first(to_hide), bit_last(to_hide) + 1 - bit_first(to_hide)),
		KEY_EXTENT_WHITEOUT);
}

static bool follows_in_extent(const struct placed_block *block)
{
	return block->pointer.block == block[-1].pointer.block + 1 &&
		block->pointer.block % BUCKET_BLOCKS && !block->chunk.blocks &&
		tag_follows(&block->tag, &block[-1].tag);
}

unsigned placed_take_run(const struct placed_block *placed, uint64_t *mask)
{
	unsigned first = bit_first(*mask), blocks = 1;

	while (first + blocks < WINDOW_BLOCKS && bit_test(*mask, first + blocks) &&
	       follows_in_extent(&placed[blocks]))
		blocks++;
	*mask &= ~bit_range(first, blocks);
	return blocks;
}

int placed_declare(struct trans *trans, const struct placed_block *placed, unsigned blocks)
{
	uint32_t written[WINDOW_BLOCKS];

	for (unsigned i = 0; i < blocks; i++)
		written[i] = placed[i].checksum;
	return trans_add_data(trans, placed->pointer, written, blocks);
}

struct backpointer_value extent_hint(const struct bkey *key, uint64_t *block)
{
	uint64_t live = extent_live_mask(key); /* empty until a new shared extent is counted */

	*block = ((const struct extent_value *)key->value)->pointer.block +
		(live ? bit_first(live) - extent_first(key->pos) : 0);
	return (struct backpointer_value){ key->pos.inode, extent_window(key->pos),
					   key->pos.snapshot, extent_tree(key) };
}

int extent_put_hint(struct trans *trans, const struct bkey *key)
{
	uint64_t block;
	struct backpointer_value hint = extent_hint(key, &block);

	return trans_put(trans, TREE_BACKPOINTERS, &BKEY(POS(0, block, 0), KEY_BACKPOINTER, &hint));
}

int extent_hand_on_hint(struct trans *trans, const struct bkey *leaving)
{
	struct pointer pointer = ((const struct extent_value *)leaving->value)->pointer;
	struct window window = window_of(leaving->pos);
	struct view_iter iter = view_iter(trans, leaving->pos.snapshot, TREE_EXTENTS,
					  window_first_pos(window), window_last_pos(window));
	struct bkey key;
	int ret;

	while ((ret = view_iter_next(&iter, &key)) > 0) {
		const struct extent_value *other = key.value;

		if (key.type == KEY_EXTENT && key.pos.snapshot == leaving->pos.snapshot &&
		    pointer_bucket(other->pointer) == pointer_bucket(pointer))
			return extent_put_hint(trans, &key);
	}
	return ret;
}

void placed_to_extent(const struct placed_block *placed, unsigned blocks,
		      struct extent_value *extent)
{
	extent->pointer = placed->pointer;
	for (unsigned i = 0; i < blocks; i++)
		extent_set_tag(extent, i, &placed[i].tag);
}

static int put_extent(struct trans *trans, struct bpos pos, const struct extent_value *extent,
		      const struct placed_block *placed)
{
	unsigned blocks = extent_blocks(pos);
	struct bkey key = { pos, KEY_EXTENT, extent_value_size(extent->tag_kind, blocks), extent };
	int ret = trans_put(trans, TREE_EXTENTS, &key) ?: extent_put_hint(trans, &key);

	if (ret || extent->tag_kind != TAG_NONE)
		return ret ?: placed_declare(trans, placed, blocks);
	/* Were it listed and then overwritten, recovery would drop an entry that was durable. */
	journal_note_unlisted_data(&trans->btree->journal);
	return 0;
}

static int put_placed(struct trans *trans, struct bpos pos, const struct placed_block *placed)
{
	struct extent_value extent;
	struct reflink_value reflink;

	if (placed->chunk.blocks)
		return chunk_put(trans, placed, &reflink) ?:
			trans_put(trans, TREE_EXTENTS, &BKEY(pos, KEY_REFLINK, &reflink));
	placed_to_extent(placed, extent_blocks(pos), &extent);
	return put_extent(trans, pos, &extent, placed);
}

int window_put_blocks(struct trans *trans, uint64_t id, struct window window, uint64_t mask,
		      const struct placed_block *placed)
{
	int ret = 0;

	while (mask && !ret) {
		unsigned first = bit_first(mask);
		unsigned blocks = placed->chunk.blocks ?: placed_take_run(placed, &mask);

		ret = put_placed(trans, run_pos(window, first, blocks, id), placed);
		mask &= ~bit_range(first, blocks);
		placed += blocks;
	}
	return ret;
}

int extent_repoint(struct trans *trans, const struct bkey *key, const struct placed_block *placed)
{
	int ret = trans_delete(trans, TREE_EXTENTS, key->pos);

	for (uint64_t left = extent_mask(key->pos); left && !ret;) {
		unsigned first = bit_first(left), blocks = placed_take_run(placed, &left);
		struct extent_value extent;

		extent_value_part(&extent, key->value, first - extent_first(key->pos), blocks);
		extent.pointer = placed->pointer;
		ret = put_extent(trans,
				 run_pos(window_of(key->pos), first, blocks, key->pos.snapshot),
				 &extent, placed);
		placed += blocks;
	}
	return ret;
}

bool extents_batch_is_full(const struct trans *trans)
{
	size_t weight = trans->updates.count;

	for (size_t i = 0; i < trans->updates.count && weight < BATCH_EXTENTS &&
	     trans->updates.items[i].tree == TREE_EXTENTS;
	     i++) {
		struct bkey old = trans_replaced(trans, i);

		weight += old.type == KEY_REFLINK ? bit_count(reflink_mask(&old)) - 1 : 0;
	}
	return weight >= BATCH_EXTENTS;
}
