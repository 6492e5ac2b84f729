/*
 * Positions in a tree. They sort by inode, then offset, then by *falling* snapshot ID, so that
 * the newest version of a key comes first. Keys that have no versions use snapshot 0.
 */
#pragma once

#include "format/geometry.h"

struct bpos {
	uint64_t inode;
	uint64_t offset;
	uint64_t snapshot;
} ON_DISK;

#define POS(inode, offset, snapshot) ((struct bpos){ (inode), (offset), (snapshot) })

/* Before and after every version at one inode and offset. */
#define POS_FIRST(inode, offset) POS(inode, offset, UINT64_MAX)
#define POS_LAST(inode, offset) POS(inode, offset, 0)

#define POS_MIN POS_FIRST(0, 0)
#define POS_MAX POS_LAST(UINT64_MAX, UINT64_MAX)

static inline int bpos_compare(struct bpos a, struct bpos b)
{
	if (a.inode != b.inode)
		return a.inode < b.inode ? -1 : 1;
	if (a.offset != b.offset)
		return a.offset < b.offset ? -1 : 1;
	return (a.snapshot < b.snapshot) - (a.snapshot > b.snapshot);
}

static inline bool bpos_equal(struct bpos a, struct bpos b)
{
	return a.inode == b.inode && a.offset == b.offset && a.snapshot == b.snapshot;
}

static inline bool bpos_before(struct bpos a, struct bpos b)
{
	return bpos_compare(a, b) < 0;
}

/* Whether two positions are versions of the same key. */
static inline bool bpos_same_key(struct bpos a, struct bpos b)
{
	return a.inode == b.inode && a.offset == b.offset;
}

/* The position after `pos`, which must not be POS_MAX. */
static inline struct bpos bpos_successor(struct bpos pos)
{
	if (pos.snapshot)
		return POS(pos.inode, pos.offset, pos.snapshot - 1);
	return POS_FIRST(pos.inode + (pos.offset == UINT64_MAX), pos.offset + 1);
}

/* The position before `pos`, which must not be POS_MIN. */
static inline struct bpos bpos_predecessor(struct bpos pos)
{
	if (pos.snapshot != UINT64_MAX)
		return POS(pos.inode, pos.offset, pos.snapshot + 1);
	return POS_LAST(pos.inode - (pos.offset == 0), pos.offset - 1);
}

#define BPOS_FORMAT "%llu:%llu:%llu"
#define BPOS_ARGS(pos)                                                                             \
	(unsigned long long)(pos).inode, (unsigned long long)(pos).offset,                         \
		(unsigned long long)(pos).snapshot
