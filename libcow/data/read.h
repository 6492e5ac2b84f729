/*
 * Reading file data: blocks in memory first, then what the view's extents point to.
 *
 * No tree lock is held during the I/O, so a block may be moved and its bucket reused meanwhile.
 * If any bucket was, the reader looks again, and starts over unless its pointers still hold.
 */
#pragma once

#include "libcow/data/extents.h"
#include "libcow/fs/vnode.h"
#include "libcow/operation.h"

/*
 * Reads and verifies a run of blocks of one window into an aligned buffer. The vnode is locked.
 * Bytes beyond the file's size are whatever was stored.
 */
int read_blocks(const struct reading *reading, struct vnode *vnode, const struct inode_value *inode,
		uint64_t window, uint64_t run, uint8_t *buffer);
