#include "btree/bset.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

enum {
	SAMPLE_BYTES = 256
};

size_t key_totals_bytes(const struct key_totals *totals)
{
	struct bkey_format format = bkey_format_for(&totals->range);

	return totals->count * (sizeof(struct bkey_packed) + bkey_format_bytes(&format)) +
		totals->value_bytes;
}

static const uint8_t *position_at(const struct bset *set, uint32_t offset)
{
	return bset_key(set, offset)->bytes;
}

static uint32_t mantissa(const struct bset *set, const uint8_t *position, unsigned exponent)
{
	return (uint32_t)pack_load(position + exponent, MIN(set->pos_bytes - exponent, 4));
}

/* Gives the subtree at `index` the next keys to sample, in order. */
static void place_samples(struct bset *set, uint32_t index, uint32_t *offset)
{
	if (index > set->tree_size)
		return;
	place_samples(set, 2 * index, offset);
	for (uint32_t goal = *offset + SAMPLE_BYTES; *offset < goal;)
		*offset = bset_next(set, *offset);
	set->tree[index].offset = *offset;
	place_samples(set, 2 * index + 1, offset);
}

/* A search that reaches `index` is for a position between the keys at `low` and `high`. */
static void make_floats(struct bset *set, uint32_t index, uint32_t low, uint32_t high)
{
	if (index > set->tree_size)
		return;

	struct search_node *node = &set->tree[index];
	unsigned shared = 0;

	while (shared < set->pos_bytes &&
	       position_at(set, low)[shared] == position_at(set, high)[shared])
		shared++;
	node->exponent = shared;
	node->mantissa = mantissa(set, position_at(set, node->offset), shared);
	make_floats(set, 2 * index, low, node->offset);
	make_floats(set, 2 * index + 1, node->offset, high);
}

int bset_build(struct bset *set, const struct bkey *keys, size_t count, struct key_totals *totals)
{
	*totals = KEY_TOTALS_EMPTY;
	for (size_t i = 0; i < count; i++)
		key_totals_add(totals, &keys[i]);

	size_t bytes = key_totals_bytes(totals);
	size_t tree_at = ROUND_UP(bytes + PACK_SLACK, sizeof(struct search_node));
	uint32_t sample = 0;

	*set = (struct bset){
		.format = bkey_format_for(&totals->range),
		.keys = memory_alloc(tree_at +
				     (bytes / SAMPLE_BYTES + 1) * sizeof(struct search_node)),
		.count = (uint32_t)count,
	};
	if (!set->keys)
		return -ENOMEM;
	set->pos_bytes = bkey_format_bytes(&set->format);
	set->tree = (struct search_node *)(set->keys + tree_at);

	for (size_t i = 0; i < count; i++) {
		if (set->bytes >= sample + SAMPLE_BYTES) {
			sample = set->bytes;
			set->tree_size++;
		}
		set->last = set->bytes;
		set->bytes += bkey_pack(&set->format, &keys[i], set->keys + set->bytes);
	}
	memset(set->keys + set->bytes, 0, PACK_SLACK);

	sample = 0;
	place_samples(set, 1, &sample);
	make_floats(set, 1, 0, set->last);
	return 0;
}

void bset_free(struct bset *set)
{
	free(set->keys);
	*set = (struct bset){ 0 };
}

static bool key_before(const struct bset *set, uint32_t offset, const uint8_t *target)
{
	return packed_compare(position_at(set, offset), target, set->pos_bytes) < 0;
}

uint32_t bset_search(const struct bset *set, struct bpos pos)
{
	uint8_t target[PACK_POS_MAX + PACK_SLACK] = { 0 };
	uint32_t offset = 0;

	if (!set->count || bpos_pack(&set->format, pos, target) == PACK_BEYOND ||
	    key_before(set, set->last, target))
		return set->bytes;
	if (!key_before(set, 0, target))
		return 0;

	for (uint32_t index = 1; index <= set->tree_size;) {
		struct search_node node = set->tree[index];
		uint32_t wanted = mantissa(set, target, node.exponent);
		bool before = node.mantissa != wanted ? node.mantissa < wanted :
							key_before(set, node.offset, target);

		/* The eight nodes three levels down share a cache line. */
		__builtin_prefetch(&set->tree[MIN(8 * index, set->tree_size)]);
		offset = before ? node.offset : offset;
		index = 2 * index + before;
	}
	while (key_before(set, offset, target))
		offset = bset_next(set, offset);
	return offset;
}
