/* How every call on a file starts and ends: from a node to a view and an inode. */
#pragma once

#include "format/inode.h"
#include "libcow/alloc/space.h"
#include "libcow/cowfs.h"
#include "libcow/snapshot/view.h"

static inline cowfs_node node_of(uint32_t view_number, uint64_t inode)
{
	return (uint64_t)view_number << INODE_NUMBER_BITS | (inode & INODE_NUMBER_MASK);
}

static inline uint32_t node_view(cowfs_node node)
{
	return (uint32_t)(node >> INODE_NUMBER_BITS);
}

static inline uint64_t node_inode(cowfs_node node)
{
	return node & INODE_NUMBER_MASK;
}

/* A call that only reads. It holds no lock. */
struct reading {
	struct cowfs *fs;
	struct view view;
	uint64_t inode;
};

int reading_begin(struct reading *reading, struct cowfs *fs, cowfs_node node);

/* Returns `result`, or -ESTALE if the snapshot was deleted, and perhaps reaped, meanwhile. */
int64_t reading_end(const struct reading *reading, int64_t result);

/* Begins, runs one transaction and ends. */
int reading_run(struct reading *reading, struct cowfs *fs, cowfs_node node, trans_fn *fn,
		void *arg);

/* A call that changes the live view. No snapshot is taken between its begin and its end. */
struct operation {
	struct cowfs *fs;
	struct view view;
	uint64_t inode;
	struct timestamp now;
	bool must_free; /* the reserve for deleting is used up: only what frees space may go on */
};

/* -EROFS unless `node` is in the live view of a filesystem that takes changes. */
int operation_check_writable(struct cowfs *fs, cowfs_node node);

/* Waits until there is room for a transaction or a few, or fails with -ENOSPC. Hold no lock. */
int operation_admit(struct cowfs *fs, enum space_tier tier);

/* Checks, admits and begins. operation_end() is due if it succeeds, and returns `result`. */
int operation_begin(struct operation *op, struct cowfs *fs, cowfs_node node, enum space_tier tier);
int operation_end(struct operation *op, int result);

/* Runs one transaction of an operation that has begun. */
int operation_commit(struct operation *op, trans_fn *fn, void *arg);

struct timestamp timestamp_now(void);

static inline struct timespec timespec_of(struct timestamp time)
{
	return (struct timespec){ time.seconds, time.nanoseconds };
}

static inline bool timestamp_before(struct timestamp a, struct timestamp b)
{
	return a.seconds != b.seconds ? a.seconds < b.seconds : a.nanoseconds < b.nanoseconds;
}
