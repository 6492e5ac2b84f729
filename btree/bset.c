#include "btree/bset.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

enum {
	SAMPLE_BYTES = 256,
	SAMPLES_MAX = BUCKET_BYTES / SAMPLE_BYTES, /* a set that outgrows a node spreads them out */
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

/* Gives the subtree at `index` the next of the offsets, in order. */
static void place_samples(struct bset *set, uint32_t index, const uint32_t **offsets)
{
	if (index > set->tree_size)
		return;
	place_samples(set, 2 * index, offsets);
	set->tree[index].offset = *(*offsets)++;
	place_samples(set, 2 * index + 1, offsets);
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

/* Makes room for `count` keys, but holds none of their bytes yet. */
static int allocate(struct bset *set, struct bkey_format format, const struct key_totals *totals)
{
	unsigned pos_bytes = bkey_format_bytes(&format);
	size_t bytes =
		totals->count * (sizeof(struct bkey_packed) + pos_bytes) + totals->value_bytes;
	size_t tree_bytes = (MIN(bytes / SAMPLE_BYTES, SAMPLES_MAX) + 1) * sizeof(*set->tree);

	*set = (struct bset){ .format = format,
			      .pos_bytes = pos_bytes,
			      .keys = memory_alloc(bytes + PACK_SLACK + CACHE_LINE + tree_bytes),
			      .count = totals->count };
	if (!set->keys)
		return -ENOMEM;

	uint8_t *end = set->keys + bytes + PACK_SLACK;

	set->tree = (struct search_node *)(end + -(uintptr_t)end % CACHE_LINE);
	return 0;
}

static void build_search_tree(struct bset *set)
{
	uint32_t samples[SAMPLES_MAX], sampled = 0, last = 0;
	uint32_t spacing = MAX(SAMPLE_BYTES, set->bytes / SAMPLES_MAX + 1);

	memset(set->keys + set->bytes, 0, PACK_SLACK);
	if (!set->count)
		return;
	for (uint32_t offset = 0, goal = spacing; offset < set->bytes;
	     offset = bset_next(set, last = offset)) {
		if (offset >= goal) {
			samples[sampled++] = offset;
			goal = offset + spacing;
		}
	}
	set->tree_size = sampled;
	place_samples(set, 1, &(const uint32_t *){ samples });
	make_floats(set, 1, 0, last);
	memcpy(set->first, position_at(set, 0), set->pos_bytes);
	memcpy(set->last, position_at(set, last), set->pos_bytes);
}

int bset_build(struct bset *set, const struct bkey *keys, size_t count, struct key_totals *totals)
{
	*totals = KEY_TOTALS_EMPTY;
	for (size_t i = 0; i < count; i++)
		key_totals_add(totals, &keys[i]);

	int ret = allocate(set, bkey_format_for(&totals->range), totals);

	if (ret)
		return ret;
	for (size_t i = 0; i < count; i++)
		set->bytes += bkey_pack(&set->format, &keys[i], set->keys + set->bytes);
	build_search_tree(set);
	return 0;
}

int bset_adopt(struct bset *set, const struct bkey_format *format, const uint8_t *keys,
	       size_t bytes, struct key_totals *totals)
{
	size_t key_bytes = sizeof(struct bkey_packed) + bkey_format_bytes(format);

	*totals = KEY_TOTALS_EMPTY;
	for (size_t at = 0; at < bytes;) {
		const struct bkey_packed *packed = (const struct bkey_packed *)(keys + at);

		if (packed->flags != BKEY_PACKED || packed->type == KEY_DELETED)
			return 1;

		struct bkey key = bkey_unpack(format, packed);

		key_totals_add(totals, &key);
		at += key_bytes + key.size;
	}
	/* The totals judge how full a node is, so the format must be no wider than they say. */
	if (!bytes || key_totals_bytes(totals) != bytes)
		return 1;

	int ret = allocate(set, *format, totals);

	if (ret)
		return ret;
	memcpy(set->keys, keys, bytes);
	set->bytes = (uint32_t)bytes;
	build_search_tree(set);
	return 0;
}

bool bset_fits(const struct bset *set, const struct pack_range *range)
{
	for (int i = 0; i < PACK_FIELDS; i++)
		if (range->min[i] < set->format.base[i] ||
		    range->max[i] - set->format.base[i] > bit_range(0, 8 * set->format.width[i]))
			return false;
	return true;
}

int bset_merge_begin(struct bset_merge *merge, struct bset *set, const struct key_totals *totals)
{
	merge->old = set;
	merge->copied = 0;
	return allocate(&merge->new, set->format, totals);
}

static void copy_up_to(struct bset_merge *merge, uint32_t offset)
{
	memcpy(merge->new.keys + merge->new.bytes, merge->old->keys + merge->copied,
	       offset - merge->copied);
	merge->new.bytes += offset - merge->copied;
	merge->copied = offset;
}

void bset_merge_key(struct bset_merge *merge, const struct bkey *key)
{
	const struct bset *old = merge->old;
	struct bset *new = &merge->new;
	uint32_t at = bset_search(old, key->pos);

	copy_up_to(merge, at);
	if (at < old->bytes &&
	    bpos_equal(bpos_unpack(&old->format, position_at(old, at)), key->pos))
		merge->copied = bset_next(old, at);
	if (key->type != KEY_DELETED)
		new->bytes += bkey_pack(&new->format, key, new->keys + new->bytes);
}

void bset_merge_end(struct bset_merge *merge)
{
	copy_up_to(merge, merge->old->bytes);
	build_search_tree(&merge->new);
	bset_free(merge->old);
	*merge->old = merge->new;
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
	    packed_compare(set->last, target, set->pos_bytes) < 0)
		return set->bytes;
	if (packed_compare(set->first, target, set->pos_bytes) >= 0)
		return 0;

	for (uint32_t index = 1; index <= set->tree_size;) {
		struct search_node node = set->tree[index];
		uint32_t wanted = mantissa(set, target, node.exponent);
		bool before = node.mantissa != wanted ? node.mantissa < wanted :
							key_before(set, node.offset, target);

		/* The sixteen nodes four levels down share two cache lines. */
		__builtin_prefetch(&set->tree[MIN(16 * index, set->tree_size)]);
		__builtin_prefetch(&set->tree[MIN(16 * index + 8, set->tree_size)]);
		offset = before ? node.offset : offset;
		index = 2 * index + before;
	}
	prefetch_range(set->keys + offset, MIN(SAMPLE_BYTES + 2 * CACHE_LINE, set->bytes - offset));
	while (key_before(set, offset, target))
		offset = bset_next(set, offset);
	return offset;
}
