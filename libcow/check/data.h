/* Verifying file data against its checksums, and giving up the blocks that fail. */
#pragma once

#include "format/reflink.h"
#include "libcow/check/checker.h"

/* A copy of an extent, shared or not. */
struct stored_extent {
	struct bpos pos;
	uint8_t type;
	uint16_t size;
	union {
		struct extent_value value;
		uint8_t bytes[SHARED_VALUE_MAX];
	};
};

static inline struct stored_extent stored_extent_of(const struct bkey *key)
{
	struct stored_extent extent = { .pos = key->pos, .type = key->type, .size = key->size };

	memcpy(extent.bytes, key->value, key->size);
	return extent;
}

static inline struct bkey stored_extent_key(const struct stored_extent *extent)
{
	return (struct bkey){ extent->pos, extent->type, extent->size, extent->bytes };
}

static inline uint64_t stored_extent_live(const struct stored_extent *extent)
{
	struct bkey key = stored_extent_key(extent);

	return extent_live_mask(&key);
}

/* The live blocks of the window that cannot be read or are wrong. `buffer` has a bucket's size. */
uint64_t data_read_and_verify(struct check *check, const struct stored_extent *extent,
			      uint8_t *buffer);

/* Replaces the key at the extent's position by it, with lost data for the blocks in `bad`. */
int data_lose_blocks(struct check *check, const struct stored_extent *extent, uint64_t bad);

/* Gives up the parts of files whose chunks do not decompress. */
int data_check_compressed(struct check *check);
