#include "libcow/data/reflink_tally.h"

#include <stdlib.h>

int reflink_tally_add(struct reflink_tally *tally, const struct bkey *key, uint64_t mask)
{
	/* What is left of a reflink to a chunk still covers all of it. */
	if (reflink_is_compressed(key) && extent_mask(key->pos) & ~mask)
		return 0;
	return array_push(
		&tally->dropped,
		(struct dropped_blocks){ reflink_of(key)->share, reflink_to_share(key, mask) });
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
	const struct dropped_blocks *dropped = tally->dropped.items;

	array_sort(&tally->dropped, compare_shares);
	for (size_t i = 0; i < tally->dropped.count;) {
		struct share_drop drop = { .share = dropped[i].share };

		for (; i < tally->dropped.count && dropped[i].share == drop.share; i++)
			for_each_bit(block, dropped[i].mask)
				drop.references[block]++;

		int ret = trans_read(btree, simulate_in_trans, &drop);

		if (ret)
			return ret;
		freed->data += drop.freed.data;
		freed->keys += drop.freed.keys;
	}
	return 0;
}

void reflink_tally_destroy(struct reflink_tally *tally)
{
	free(tally->dropped.items);
}
