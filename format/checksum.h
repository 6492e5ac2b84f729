/*
 * Checksums. Each is seeded from the filesystem's internal ID, or chained from one that is,
 * so that what another filesystem left on the device does not pass.
 */
#pragma once

#include "format/geometry.h"

enum checksum_type {
	CHECKSUM_CRC32C = 1,
};

/* The checksum of metadata. It is wide enough for a MAC; CRC32C leaves all but 32 bits zero. */
struct checksum {
	uint64_t low, high;
} ON_DISK;

/* Unlike the UUID that users see, it never changes. */
struct filesystem_id {
	uint64_t low, high;
} ON_DISK;

struct checksum checksum_seed(struct filesystem_id id);
struct checksum checksum_extend(struct checksum previous, const void *data, size_t size);

/* The checksum of one block of file data. */
uint32_t checksum_block(struct checksum seed, const void *block);

/* Sums up block checksums in a way that, unlike another CRC, cannot cancel their differences. */
uint64_t checksum_digest(const uint32_t *checksums, size_t count);

static inline bool checksum_equal(struct checksum a, struct checksum b)
{
	return a.low == b.low && a.high == b.high;
}

static inline bool filesystem_id_equal(struct filesystem_id a, struct filesystem_id b)
{
	return a.low == b.low && a.high == b.high;
}
