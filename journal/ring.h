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
};

/* Where a log ends, and so where writing goes on. */
struct journal_end {
	uint64_t sequence;    /* of the next entry */
	uint64_t first_block; /* of the first entry that replay needs */
	uint64_t blocks;      /* from there to the end */
	struct checksum last_checksum;
	bool last_marked;
};
