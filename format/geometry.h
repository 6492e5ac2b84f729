/*
 * The units of a device, and pointers into it.
 *
 * A tree node, a bucket and a window of a file are all 64 blocks, so any set of blocks in one
 * of them is a uint64_t.
 */
#pragma once

#include <stdio.h>
#include <string.h>

#include "base/util.h"

/* On-disk structures are little-endian and are used in place, with no conversion. */
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "cowfs needs a little-endian machine");
#define ON_DISK __attribute__((packed))

#define BLOCK_BYTES UINT64_C(4096)
#define BUCKET_BLOCKS UINT64_C(64)
#define BUCKET_BYTES (BUCKET_BLOCKS * BLOCK_BYTES)
#define WINDOW_BLOCKS BUCKET_BLOCKS
#define WINDOW_BYTES BUCKET_BYTES

enum {
	COPIES_MAX = 4
};

/* The buckets that may hold nodes and data. */
struct geometry {
	uint64_t first_bucket;
	uint64_t end_bucket;
};

/* The generation is drawn anew each time a bucket is put to use, so a stale pointer shows. */
struct pointer {
	uint64_t block;
	uint32_t generation;
	uint8_t device;
	uint8_t padding[3];
} ON_DISK;

struct timestamp {
	int64_t seconds;
	uint32_t nanoseconds;
} ON_DISK;

static inline uint64_t pointer_bucket(struct pointer pointer)
{
	return pointer.block / BUCKET_BLOCKS;
}

static inline bool pointer_equal(struct pointer a, struct pointer b)
{
	return !memcmp(&a, &b, sizeof(a));
}

static inline bool geometry_has_bucket(const struct geometry *geometry, uint64_t bucket)
{
	return bucket >= geometry->first_bucket && bucket < geometry->end_bucket;
}

static inline bool timestamp_valid(struct timestamp time)
{
	return time.nanoseconds < 1000000000;
}

/* Like every validator, returns NULL or the reason why its subject is invalid. */
const char *pointer_validate(struct pointer pointer, unsigned blocks,
			     const struct geometry *geometry);
void pointer_print(FILE *out, struct pointer pointer);
void timestamp_print(FILE *out, struct timestamp time);
