/* Verifying file data against its checksums, and giving up the blocks that fail. */
#pragma once

#include "libcow/check/checker.h"

/* A copy of a KEY_EXTENT. */
struct stored_extent {
	struct bpos pos;
	struct extent_value value;
};

static inline struct stored_extent stored_extent_of(const struct bkey *key)
{
	struct stored_extent extent = { .pos = key->pos };

	memcpy(&extent.value, key->value, key->size);
	return extent;
}

/* The blocks of the window that cannot be read or are wrong. `buffer` has a bucket's size. */
uint64_t data_read_and_verify(struct check *check, const struct stored_extent *extent,
			      uint8_t *buffer);

/* Replaces the key at the extent's position by it, with lost data for the blocks in `bad`. */
int data_lose_blocks(struct check *check, const struct stored_extent *extent, uint64_t bad);
