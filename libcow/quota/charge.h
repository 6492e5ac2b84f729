/*
 * Charging changes to their accounts, and refusing those that would exceed a limit.
 *
 * Q1. Every change to an inode is charged in its own transaction.
 * Q2. Only growth is ever refused, so deleting and overwriting work even far above a limit.
 * Q3. A write is *promised* the holes that it fills before it is accepted. Writeback turns the
 *     promise into usage, and is never refused.
 * Q4. A change that moves a whole tree under a limit is checked beforehand, with the views frozen.
 */
#pragma once

#include "libcow/data/edit.h"
#include "libcow/quota/usage.h"

/* For a transaction that a caller waits for, so that it can be refused. */
#define TRANS_WITHIN_QUOTA TRANS_FIRST_OWN_FLAG

/* Due before an inode's key is replaced by `new`, or removed if that is NULL. */
int quota_charge(struct trans *trans, const struct view *view, uint64_t inode,
		 const struct inode_value *new);

/* Promises a file the holes in a range of bytes. quota_check_range() only asks if they fit. */
int quota_promise(struct file_edit *edit, uint64_t offset, uint64_t end);
int quota_check_range(const struct file_edit *edit, uint64_t offset, uint64_t end);

/* Takes back what is left of the promise to a locked vnode, if nothing waits to be written. */
void quota_release(struct cowfs *fs, struct vnode *vnode);

/* See Q4. Each is about a subvolume that is to appear in `dir`, or to replace that of `target`. */

/* `source` is the directory that it is a clone of, or 0. */
int quota_check_birth(struct cowfs *fs, cowfs_node dir, cowfs_node source,
		      const struct cowfs_new_file *file);
int quota_check_move(struct cowfs *fs, cowfs_node dir, cowfs_node moved);
int quota_check_swap(struct cowfs *fs, cowfs_node target, cowfs_node draft);

/* Adds, by account, the usage of the subvolume that holds `node` and of all those in it. */
int quota_sum_nested(struct cowfs *fs, cowfs_node node, struct usage_sums *sums);

/* Removes the limits of a subvolume that is deleted, by its serial. */
int quota_forget_limits(struct cowfs *fs, uint64_t subvolume);
