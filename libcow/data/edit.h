/* An operation that has one file to itself, and may change its blocks in memory. */
#pragma once

#include "libcow/fs/inode.h"

struct file_edit {
	struct operation op;
	struct vnode *vnode; /* locked exclusively */
	bool claimed;
	struct inode inode; /* with what is only in memory laid over it */
	uint64_t credit; /* blocks whose space is promised; what is left is released at the end */
};

/*
 * With `quiesce`, it also commits the file's dirty blocks, and keeps writeback away, so that its
 * extents may be changed. file_edit_end() is due if it succeeds, and returns `result`.
 */
int file_edit_begin(struct file_edit *edit, struct cowfs *fs, cowfs_node node, enum space_tier tier,
		    bool quiesce);
int file_edit_end(struct file_edit *edit, int result);

/* Copies bytes that lie within one block into the file, which grows if it must. */
int file_edit_write(struct file_edit *edit, uint64_t offset, const void *bytes, size_t size);

/* Zeroes bytes that lie within one block, which is left alone if they are zero already. */
int file_edit_zero(struct file_edit *edit, uint64_t offset, size_t size);

/* Zeroes the last block beyond the size. It is due before the file grows past that block. */
int file_edit_zero_tail(struct file_edit *edit);

/* A change of contents costs a file its capabilities. */
int file_edit_drop_capabilities(struct file_edit *edit);

/* Checks that the file takes new contents from `offset` on, and does what is due before that. */
int file_edit_prepare(struct file_edit *edit, uint64_t offset);
