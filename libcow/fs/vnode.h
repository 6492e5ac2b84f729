/*
 * Vnodes: what a file has in memory. One exists only while the file is in use, held or dirty;
 * all else about a file is read from the trees each time.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <urcu/list.h>

#include "format/inode.h"
#include "libcow/cowfs.h"
#include "libcow/data/window_set.h"

/* Blocks in memory that will fill holes, and so already count against quotas. */
struct quota_promise {
	uint64_t blocks;
	uint64_t landing; /* how many of them the commit in progress stores */
	uint32_t uid, gid;
	uint32_t edition; /* of the ledger in which they are booked */
};

struct vnode {
	cowfs_node node;
	unsigned references; /* under the table's lock */
	struct vnode *next;

	pthread_rwlock_t lock;	/* for what follows, and for the file's extents and size */
	_Atomic unsigned holds; /* changes under the shared lock too; each is also a reference */
	bool nameless;		/* it is to be deleted when the last hold goes */
	struct window_set dirty;
	struct window_set writing; /* older than `dirty`; only the claim's holder changes it */
	uint64_t unwritten_blocks, full_windows;
	uint64_t size;		/* the file is at least this long, whatever its inode says */
	uint64_t writing_size;	/* what that was when the flush started */
	struct timestamp mtime; /* of the last write, if the inode does not have it yet */
	bool mtime_dirty;
	struct quota_promise quota;
	_Atomic bool thick;    /* whether its inode was, when it was last edited */
	_Atomic bool stranded; /* its blocks cannot be flushed; see writeback.h */

	/* Under the writeback lock. The dirty ticket also needs the vnode's lock to change. */
	bool claimed;
	uint64_t dirty_ticket, flushing_ticket;
	struct cds_list_head dirty_link, flushing_link;

	_Atomic uint64_t properties; /* a generation, and in the low half the set in effect then */
	_Atomic uint64_t next_read, streak_bytes, read_ahead_to;
};

enum {
	VNODE_SLOTS = 16384,
	VNODE_LOCKS = 64
};

struct vnode_table {
	pthread_mutex_t locks[VNODE_LOCKS];
	struct vnode *slots[VNODE_SLOTS];
};

/* The table must be all zeros. */
void vnode_table_init(struct vnode_table *table);

/* Frees every vnode, referenced or not. */
void vnode_table_destroy(struct vnode_table *table);

/* Each of these three takes a reference. vnode_find() returns NULL if there is no vnode. */
int vnode_get(struct vnode_table *table, cowfs_node node, struct vnode **vnode);
struct vnode *vnode_find(struct vnode_table *table, cowfs_node node);
struct vnode *vnode_share(struct vnode_table *table, struct vnode *vnode);

/* Accepts NULL. */
void vnode_put(struct vnode_table *table, struct vnode *vnode);

/*
 * For when a subvolume takes on other contents, and has nothing dirty: each forgets something
 * that its vnodes knew of the old ones.
 */
void vnodes_forget_sizes(struct vnode_table *table, uint32_t view);
void vnodes_forget_nameless(struct vnode_table *table, uint32_t view);

/* Lays the time of the last write over the file's inode. The vnode is locked. */
void vnode_apply_mtime(const struct vnode *vnode, struct inode_value *inode);
