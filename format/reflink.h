/*
 * The keys of data that files share.
 *
 * A *share* is 64 numbered blocks, like a window that belongs to no file. A block keeps its share
 * and its number when it moves on the device, so moving it changes one key, however many refer.
 *
 * R1. A block's count is the number of KEY_REFLINKs, of any snapshot ID, that cover it.
 * R2. A block whose count is zero is dead. It stays in its key, but holds no space. A key with
 *     no live block is removed. A nocow file may have taken over the place of a dead block.
 * R3. The keys of one share never overlap.
 * R4. Compressed data is always shared: a chunk is stored from block 0 of a share of its own, and
 *     a reflink to any part of it covers all those blocks. They are ordinary blocks, which may be
 *     split over buckets, so only reflinks know of compression.
 */
#pragma once

#include "format/compression.h"
#include "format/extent.h"

/*
 * KEY_REFLINK, in the extents tree: its blocks are those of `share` from `first` on or, if the
 * share is a chunk, those of what that decompresses to.
 */
struct reflink_value {
	uint64_t share;
	uint8_t first;
	struct chunk chunk;
} ON_DISK;

/*
 * KEY_SHARED_EXTENT, in the reflink tree, lies at (share, run of blocks) as an extent does in its
 * file's first window. Its value starts as an extent's, and goes on with the counts of its blocks
 * as runs, of which there is mostly one.
 */
struct count_run {
	uint8_t blocks;
	uint32_t count;
} ON_DISK;

#define SHARED_VALUE_MAX (sizeof(struct extent_value) + WINDOW_BLOCKS * sizeof(struct count_run))

/*
 * KEY_REFERRER, at (share, inode, window): how many KEY_REFLINKs, of any snapshot ID, refer to
 * the share from that window. The tree can be derived from the extents.
 */
struct referrer_value {
	uint32_t keys;
} ON_DISK;

static inline struct bpos shared_pos(uint64_t share, unsigned first, unsigned blocks)
{
	return POS(share, extent_offset(0, first, blocks), 0);
}

static inline const struct reflink_value *reflink_of(const struct bkey *key)
{
	return key->value;
}

static inline bool reflink_is_compressed(const struct bkey *key)
{
	return reflink_of(key)->chunk.blocks;
}

/* The blocks of its share that a KEY_REFLINK covers. */
static inline uint64_t reflink_mask(const struct bkey *key)
{
	if (reflink_is_compressed(key))
		return chunk_mask(reflink_of(key)->chunk);
	return bit_range(reflink_of(key)->first, extent_blocks(key->pos));
}

/*
 * Translate between blocks of a KEY_REFLINK's window and of its share, and drop those outside. In
 * a chunk, each depends on all.
 */
static inline uint64_t reflink_to_share(const struct bkey *key, uint64_t in_window)
{
	if (reflink_is_compressed(key))
		return in_window & extent_mask(key->pos) ? reflink_mask(key) : 0;
	return in_window >> extent_first(key->pos) << reflink_of(key)->first & reflink_mask(key);
}

static inline uint64_t reflink_to_window(const struct bkey *key, uint64_t in_share)
{
	if (reflink_is_compressed(key))
		return in_share & reflink_mask(key) ? extent_mask(key->pos) : 0;
	return (in_share & reflink_mask(key)) >> reflink_of(key)->first << extent_first(key->pos);
}

static inline struct bpos referrer_pos(const struct bkey *reflink)
{
	return POS(reflink_of(reflink)->share, reflink->pos.inode, extent_window(reflink->pos));
}

/* Stores the counts of a shared extent by block of the share, and leaves the others alone. */
void shared_get_counts(const struct bkey *key, uint32_t counts[WINDOW_BLOCKS]);

/* Makes a shared extent, in `value`, of an extent's value and of counts by block of the share. */
struct bkey shared_encode(struct bpos pos, const void *extent, const uint32_t counts[WINDOW_BLOCKS],
			  uint8_t value[SHARED_VALUE_MAX]);

/* Whether the key's value starts with a struct extent_value. */
static inline bool key_points_to_data(const struct bkey *key)
{
	return key->type == KEY_EXTENT || key->type == KEY_SHARED_EXTENT;
}

static inline enum tree_id extent_tree(const struct bkey *key)
{
	return key->type == KEY_SHARED_EXTENT ? TREE_REFLINK : TREE_EXTENTS;
}

/* The blocks that such a key keeps alive, by their place in its window or share. */
uint64_t extent_live_mask(const struct bkey *key);

/* The same blocks by their place in its bucket. */
uint64_t extent_bucket_mask(const struct bkey *key);

key_validate_fn reflink_validate, shared_validate, referrer_validate;
key_print_fn reflink_print, shared_print, referrer_print;
