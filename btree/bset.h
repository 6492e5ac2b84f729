/*
 * The written set of a node in memory: all its bsets on disk merged into one run of packed
 * keys, under a read-only search tree.
 *
 * B1. It never changes once built, holds no whiteouts, and all its keys are in one format.
 * B2. The search tree has a node for about every 256 bytes of keys, in Eytzinger order, so that
 *     a search walks down an array. Each is like a float: an exponent, which is how many leading
 *     bytes all positions that reach it share, and a mantissa of the next four. Only a tie
 *     touches the key itself.
 */
#pragma once

#include "base/prefetch.h"
#include "format/pack.h"

struct search_node {
	uint32_t mantissa;
	uint32_t exponent : 8;
	uint32_t offset : 24; /* of its key */
};

/* All zeros is an empty set. */
struct bset {
	uint8_t *keys;
	struct search_node *tree; /* from index 1; in the same allocation as the keys */
	uint32_t tree_size;
	uint32_t bytes, count;
	unsigned pos_bytes;
	struct bkey_format format;
	/* Copies of the outermost positions, which spare a search two cache misses. */
	uint8_t first[PACK_POS_MAX + PACK_SLACK], last[PACK_POS_MAX + PACK_SLACK];
};

/* What a set of keys would take in a bset. */
struct key_totals {
	struct pack_range range;
	uint32_t count;
	uint32_t value_bytes;
};

#define KEY_TOTALS_EMPTY ((struct key_totals){ .range = PACK_RANGE_EMPTY })

static inline void key_totals_add(struct key_totals *totals, const struct bkey *key)
{
	pack_range_add(&totals->range, key->pos);
	totals->count++;
	totals->value_bytes += key->size;
}

size_t key_totals_bytes(const struct key_totals *totals);

/* Builds a set from sorted keys, and reports their totals. */
int bset_build(struct bset *set, const struct bkey *keys, size_t count, struct key_totals *totals);

/*
 * The same from valid keys as they are on disk, which takes only a copy. Returns 1, having made
 * nothing, if bset_build() would not have packed them just so.
 */
int bset_adopt(struct bset *set, const struct bkey_format *format, const uint8_t *keys,
	       size_t bytes, struct key_totals *totals);
void bset_free(struct bset *set);

/* Whether the set's format holds every position of the range. */
bool bset_fits(const struct bset *set, const struct pack_range *range);

/* Replacing a set by one of the same format, with some keys changed. */
struct bset_merge {
	struct bset *old, new;
	uint32_t copied; /* the offset up to which the old keys are dealt with */
};

/* `totals` are those of the result, and fit the set. Unless it fails, bset_merge_end() is due. */
int bset_merge_begin(struct bset_merge *merge, struct bset *set, const struct key_totals *totals);

/* Adds, replaces or, with KEY_DELETED, removes a key. They come in order. */
void bset_merge_key(struct bset_merge *merge, const struct bkey *key);
void bset_merge_end(struct bset_merge *merge);

/* Starts to load the top six levels of the search tree, for a search that is about to come. */
static inline void bset_prefetch(const struct bset *set)
{
	prefetch_range(set->tree, MIN(set->tree_size, 64) * sizeof(*set->tree));
}

/* The offset of the first key at or after `pos`; set->bytes if there is none. */
uint32_t bset_search(const struct bset *set, struct bpos pos);

static inline const struct bkey_packed *bset_key(const struct bset *set, uint32_t offset)
{
	return (const struct bkey_packed *)(set->keys + offset);
}

static inline uint32_t bset_next(const struct bset *set, uint32_t offset)
{
	return offset + sizeof(struct bkey_packed) + set->pos_bytes + bset_key(set, offset)->size;
}
