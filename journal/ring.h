/* Where a journal lies, which is all that writing it and reading it back have in common. */
#pragma once

#include "base/device.h"
#include "format/cipher.h"
#include "format/entry.h"

struct journal_ring {
	struct device *device;
	struct filesystem_id filesystem;
	uint64_t offset; /* in bytes */
	uint64_t blocks;
	const struct cipher *cipher;
	/*
	 * A bit for each member to read it from, at the same offset on each. Whoever sets any sees
	 * to it that a write at `offset` reaches them all.
	 */
	uint32_t sources;
};

/* Where the copy that a member has is read. With no sources, "member 0" has the only one. */
static inline uint64_t ring_copy_offset(const struct journal_ring *ring, unsigned member)
{
	return ring->sources ? member_address(member, address_offset(ring->offset)) : ring->offset;
}

/* Where a log ends, and so where writing goes on. */
struct journal_end {
	uint64_t sequence;    /* of the next entry */
	uint64_t first_block; /* of the first entry that replay needs */
	uint64_t blocks;      /* from there to the end */
	struct checksum last_checksum;
	uint64_t last_blocks; /* of the last entry */
	bool last_marked;
};
