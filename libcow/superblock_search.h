/*
 * Finding the last copy of the superblock on a device that was enlarged after it was formatted.
 *
 * The journal starts at a fixed place, and says which filesystem this is. That tells its superblock
 * from one that an earlier filesystem left behind, and spares other devices the search.
 */
#pragma once

#include "base/device.h"
#include "format/super.h"

/* The first intact journal entry on a device. */
struct journal_trace {
	struct filesystem_id filesystem;
	uint64_t bucket;
};

/* 1 if there is one, 0 if not, or an error. */
int journal_trace_find(struct device *device, struct journal_trace *trace);

/* Whether another filesystem has written to where this intact superblock has its journal. */
bool journal_trace_refutes(const struct journal_trace *trace, const struct super *super);

/* Reads up to a block of every bucket. `super` is aligned for I/O, and is zeroed if none is found.
 */
bool superblock_search(struct device *device, const struct journal_trace *trace,
		       struct super *super);
