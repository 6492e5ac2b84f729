/*
 * The keys of the extents tree. Each covers a run of blocks within one window of a file.
 *
 * X1. The offset of a key encodes its window, first block and length. So all versions of one
 *     run lie together, and a reader can seek past them.
 * X2. Keys of one snapshot ID never overlap. Keys of different IDs may; the newer wins.
 * X3. The bytes of a file's last block that lie beyond its size mean nothing. They are zeroed
 *     before the file grows, so that shrinking it never needs space.
 *
 * KEY_EXTENT points to blocks. KEY_INLINE_DATA holds the start of a file's first block, whose
 * rest is zero. KEY_RESERVATION reads as zeros and holds space. KEY_LOST_DATA reads as an error.
 * So does KEY_DROPPED_DATA, which is what remains of blocks that only bookmarks see.
 * KEY_EXTENT_WHITEOUT is a hole. KEY_REFLINK, in format/reflink.h, refers to shared blocks.
 */
#pragma once

#include "format/bkey.h"
#include "format/tag.h"

#define FILE_SIZE_MAX ((uint64_t)INT64_MAX)
#define WINDOW_MAX (FILE_SIZE_MAX / WINDOW_BYTES)

enum {
	INLINE_DATA_MAX = 4095, /* so that any symbolic link fits */
	EXTENT_WINDOW_SHIFT = 12,
};

/* An encrypted extent has this before its tags. */
struct extent_nonce {
	struct nonce nonce;
	uint8_t index; /* of its first block */
} ON_DISK;

/* Only as much of `tags` is stored as its blocks need, each tag_bytes() wide. */
struct extent_value {
	uint8_t tag_kind;
	struct pointer pointer;
	uint8_t tags[sizeof(struct extent_nonce) + WINDOW_BLOCKS * sizeof(struct checksum)];
} ON_DISK;

static inline uint16_t extent_value_size(enum tag_kind kind, unsigned blocks)
{
	return (uint16_t)(offsetof(struct extent_value, tags) + blocks * tag_bytes(kind) +
			  (kind == TAG_POLY1305 ? sizeof(struct extent_nonce) : 0));
}

static inline void extent_get_tag(const struct extent_value *extent, unsigned block,
				  struct block_tag *tag)
{
	const uint8_t *sum = (const uint8_t *)extent + extent_value_size(extent->tag_kind, block);
	const struct extent_nonce *start = (const void *)extent->tags;

	tag->kind = extent->tag_kind;
	tag->sum = (struct checksum){ 0 };
	if (tag->kind == TAG_CRC32C) {
		memcpy(&tag->sum, sum, sizeof(uint32_t));
	} else if (tag->kind == TAG_XXH3) {
		memcpy(&tag->sum, sum, sizeof(uint64_t));
	} else if (tag->kind == TAG_POLY1305) {
		memcpy(&tag->sum, sum, sizeof(tag->sum));
		tag->nonce = start->nonce;
		tag->index = (uint8_t)(start->index + block);
	}
}

/* Block 0 comes first and decides the kind. Each of the others follows the one before. */
void extent_set_tag(struct extent_value *extent, unsigned block, const struct block_tag *tag);

/* Makes the value for some blocks of another extent, from its block `skipped` on. */
void extent_value_part(struct extent_value *part, const struct extent_value *whole,
		       unsigned skipped, unsigned blocks);

static inline uint64_t extent_offset(uint64_t window, unsigned first, unsigned blocks)
{
	return window << EXTENT_WINDOW_SHIFT | first << 6 | (blocks - 1);
}

static inline uint64_t window_first_offset(uint64_t window)
{
	return extent_offset(window, 0, 1);
}

static inline uint64_t window_last_offset(uint64_t window)
{
	return extent_offset(window, WINDOW_BLOCKS - 1, WINDOW_BLOCKS);
}

static inline uint64_t extent_window(struct bpos pos)
{
	return pos.offset >> EXTENT_WINDOW_SHIFT;
}

static inline unsigned extent_first(struct bpos pos)
{
	return pos.offset >> 6 & 63;
}

static inline unsigned extent_blocks(struct bpos pos)
{
	return (pos.offset & 63) + 1;
}

static inline uint64_t extent_mask(struct bpos pos)
{
	return bit_range(extent_first(pos), extent_blocks(pos));
}

/* The size of the struct extent_value that the key's value starts with. */
static inline uint16_t extent_key_size(const struct bkey *key)
{
	return extent_value_size(((const struct extent_value *)key->value)->tag_kind,
				 extent_blocks(key->pos));
}

/* Prints the pointer, and the kind of the tags unless it is CRC32C. */
void extent_value_print(FILE *out, const struct extent_value *extent);

/* For the types that are only a run of blocks. */
key_validate_fn extent_range_validate;
key_print_fn extent_range_print;

key_validate_fn extent_validate, inline_data_validate;
key_print_fn extent_print, inline_data_print;
