#include "libcow/data/reflink_tally.h"

#include <stdlib.h>

int reflink_tally_add(struct reflink_tally *tally, const struct bkey *key, uint64_t mask)
{
	if (reflink_is_compressed(key))
		return array_push(&tally->parts, (struct dropped_part){ key->pos, mask });
	return array_push(
		&tally->dropped,
		(struct dropped_blocks){ reflink_of(key)->share, reflink_to_share(key, mask) });
}

struct part_lookup {
	struct bpos pos;
	struct dropped_blocks found;
};

static int find_part_in_trans(struct trans *trans, void *arg)
{
	struct part_lookup *lookup = arg;
	struct bkey key;
	int ret = trans_get(trans, TREE_EXTENTS, lookup->pos, &key);

	if (ret || key.type != KEY_REFLINK)
		return ret;
	lookup->found = (struct dropped_blocks){ reflink_of(&key)->share, reflink_mask(&key) };
	return 1;
}

/* The reaper may have trimmed the key since it was added. A run that is a whole key now goes. */
static int drop_whole_keys(struct reflink_tally *tally, struct btree *btree,
			   struct dropped_part part)
{
	struct part_lookup lookup = { .pos = part.pos };
	unsigned first, blocks;
	int ret = 0;

	while (!ret && bit_take_run(&part.mask, &first, &blocks)) {
		lookup.pos.offset = extent_offset(extent_window(part.pos), first, blocks);
		ret = trans_read(btree, find_part_in_trans, &lookup);
		if (ret > 0)
			ret = array_push(&tally->dropped, lookup.found);
	}
	return ret;
}

static int compare_parts(const void *a, const void *b)
{
	const struct dropped_part *left = a, *right = b;

	return bpos_compare(left->pos, right->pos);
}

static int settle_parts(struct reflink_tally *tally, struct btree *btree)
{
	const struct dropped_part *parts = tally->parts.items;
	int ret = 0;

	array_sort(&tally->parts, compare_parts);
	for (size_t i = 0; i < tally->parts.count && !ret;) {
		struct dropped_part part = parts[i];

		for (; i < tally->parts.count && bpos_equal(parts[i].pos, part.pos); i++)
			part.mask |= parts[i].mask;
		ret = drop_whole_keys(tally, btree, part);
	}
	tally->parts.count = 0;
	return ret;
}

struct share_drop {
	uint64_t share;
	uint32_t references[WINDOW_BLOCKS];
	struct cowfs_space freed;
};

static int simulate_in_trans(struct trans *trans, void *arg)
{
	struct share_drop *drop = arg;
	struct btree_iter iter = share_iter(trans, drop->share, UINT64_MAX);
	uint32_t counts[WINDOW_BLOCKS];
	struct bkey key;
	int ret;

	drop->freed = (struct cowfs_space){ 0 };
	while ((ret = btree_iter_next(&iter, &key)) > 0) {
		uint64_t live = extent_live_mask(&key);
		unsigned dying = 0;

		shared_get_counts(&key, counts);
		for_each_bit(block, live)
			dying += drop->references[block] >= counts[block];
		drop->freed.data += dying * BLOCK_BYTES;
		if (dying == bit_count(live))
			drop->freed.keys += sizeof(key.pos) + key.size;
	}
	return ret;
}

static int compare_shares(const void *a, const void *b)
{
	const struct dropped_blocks *left = a, *right = b;

	return COMPARE(left->share, right->share);
}

int reflink_tally_freed(struct reflink_tally *tally, struct btree *btree, struct cowfs_space *freed)
{
	int ret = settle_parts(tally, btree);
	const struct dropped_blocks *dropped = tally->dropped.items;

	array_sort(&tally->dropped, compare_shares);
	for (size_t i = 0; i < tally->dropped.count && !ret;) {
		struct share_drop drop = { .share = dropped[i].share };

		for (; i < tally->dropped.count && dropped[i].share == drop.share; i++)
			for_each_bit(block, dropped[i].mask)
				drop.references[block]++;

		ret = trans_read(btree, simulate_in_trans, &drop);
		freed->data += drop.freed.data;
		freed->keys += drop.freed.keys;
	}
	return ret;
}

void reflink_tally_destroy(struct reflink_tally *tally)
{
	free(tally->dropped.items);
	free(tally->parts.items);
}
