/* Making holes in a file, a transaction's worth at a time. */
#pragma once

#include "libcow/fs/inode.h"

#define FILE_BLOCKS_MAX (UINT64_C(1) << 51)

/*
 * Punches from block `first` towards block `end`, and updates the inode's count of blocks, but
 * not its key. Returns 0 when done, or 1 with `*resume` set to where it stopped.
 */
int punch_step(struct trans *trans, const struct view *view, struct inode *inode, uint64_t first,
	       uint64_t end, uint64_t *resume);

/*
 * For an operation that must free space: -ENOSPC unless removing the file's blocks from `first`
 * on would, or would at least need no whiteouts.
 */
int punch_check_frees(struct trans *trans, const struct operation *op, uint64_t inode,
		      uint64_t first);
