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
 * KEY_EXTENT_WHITEOUT is a hole. KEY_REFLINK, in format/reflink.h, refers to shared blocks.
 */
#pragma once

#include "format/bkey.h"

#define FILE_SIZE_MAX ((uint64_t)INT64_MAX)
#define WINDOW_MAX (FILE_SIZE_MAX / WINDOW_BYTES)

enum {
	INLINE_DATA_MAX = 4095, /* so that any symbolic link fits */
	EXTENT_WINDOW_SHIFT = 12,
};

/* With one copy, no encoding and CRC32C, which is all that is defined, it is laid out thus. */
struct extent_value {
	uint8_t copies;
	uint8_t checksum_type;
	uint8_t encoding; /* compression and encryption */
	uint8_t padding;
	struct pointer pointer;
	uint32_t checksums[WINDOW_BLOCKS]; /* only as many as it has blocks are stored */
} ON_DISK;

static inline uint16_t extent_value_size(unsigned blocks)
{
	return (uint16_t)(offsetof(struct extent_value, checksums) + blocks * sizeof(uint32_t));
}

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

/* For the types that are only a run of blocks. */
key_validate_fn extent_range_validate;
key_print_fn extent_range_print;

key_validate_fn extent_validate, inline_data_validate;
key_print_fn extent_print, inline_data_print;
