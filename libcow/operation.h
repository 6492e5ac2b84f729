/* How every call on a file starts and ends: from a node to a view and an inode. */
#pragma once

#include <errno.h>

#include "format/inode.h"
#include "libcow/alloc/space.h"
#include "libcow/cowfs.h"
#include "libcow/snapshot/table.h"

struct vnode;

static inline cowfs_node node_of(uint32_t view_number, uint64_t inode)
{
	return (uint64_t)view_number << INODE_NUMBER_BITS | (inode & INODE_NUMBER_MASK);
}

static inline uint32_t node_view(cowfs_node node)
{
	return (uint32_t)(node >> INODE_NUMBER_BITS);
}

/* A node has only the low bits of its inode's number. The family is that of the view. */
static inline uint64_t view_inode(const struct view *view, cowfs_node node)
{
	return (view->root & ~INODE_NUMBER_MASK) | (node & INODE_NUMBER_MASK);
}

static inline cowfs_node view_root_node(const struct view_record *record)
{
	return node_of(record->number, record->value.root);
}

/* A call that only reads. It holds no lock. */
struct reading {
	struct cowfs *fs;
	struct view view;
	uint64_t inode;
	bool in_snapshot;
	uint32_t generation;
};

int reading_begin(struct reading *reading, struct cowfs *fs, cowfs_node node);

/* Whether the view was deleted or moved meanwhile. Then what was read may have been reaped. */
bool reading_is_stale(const struct reading *reading);

static inline int64_t reading_end(const struct reading *reading, int64_t result)
{
	return reading_is_stale(reading) ? -ESTALE : result;
}

/* Begins and runs one transaction, again if the view has moved. */
int reading_run(struct reading *reading, struct cowfs *fs, cowfs_node node, trans_fn *fn,
		void *arg);

/* The same for a function that needs the file's vnode, which is locked shared meanwhile. */
typedef int64_t reading_fn(const struct reading *reading, struct vnode *vnode, void *arg);

int64_t reading_run_locked(struct cowfs *fs, cowfs_node node, reading_fn *fn, void *arg);

/* A call that changes a subvolume. No snapshot is taken between its begin and its end. */
struct operation {
	struct cowfs *fs;
	struct view view;
	uint64_t inode;
	struct timestamp now;
	bool must_free;	  /* the reserve for deleting is used up: only what frees space may go on */
	bool synchronous; /* a file's flags ask for it to be durable when it ends */
};

/* -EROFS unless `node` is in a subvolume of a filesystem that takes changes. */
int operation_check_writable(struct cowfs *fs, cowfs_node node);

/* Waits until there is room for a transaction or a few, or fails with -ENOSPC. Hold no lock. */
int operation_admit(struct cowfs *fs, enum space_tier tier);

/* Checks, admits and begins. operation_end() is due if it succeeds, and returns `result`. */
int operation_begin(struct operation *op, struct cowfs *fs, cowfs_node node, enum space_tier tier);
int operation_end(struct operation *op, int result);

/* The same for work that the property `readonly` does not forbid. */
int operation_begin_upkeep(struct operation *op, struct cowfs *fs, cowfs_node node,
			   enum space_tier tier);

/* For a directory whose entries the operation changes. */
static inline void operation_changes_names(struct operation *op, const struct inode_value *dir)
{
	op->synchronous |= !!(dir->flags & (INODE_SYNC | INODE_SYNC_NAMES));
}

/* For a file whose contents or attributes it changes. */
static inline void operation_changes_file(struct operation *op, const struct inode_value *file)
{
	op->synchronous |= !!(file->flags & INODE_SYNC);
}

/* An operation for one who holds the freeze lock. It has no end. */
int operation_frozen(struct operation *op, struct cowfs *fs, cowfs_node node);

/* The node of an inode in the operation's subvolume. */
static inline cowfs_node operation_node(const struct operation *op, uint64_t inode)
{
	return node_of(op->view.number, inode);
}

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
