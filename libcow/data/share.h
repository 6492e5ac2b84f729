/*
 * Making a range of one file the same as a range of another, without moving any data.
 *
 * The source needs no lock: each step sees its size and its extents at one instant. As in a flush,
 * the target's extents and the size that covers them commit together, and in order.
 */
#pragma once

#include "libcow/fs/inode.h"

struct sharing {
	struct operation *op;	      /* that has the target to itself, with nothing dirty */
	uint64_t target;	      /* its inode */
	const struct reading *source; /* NULL for one that is all holes */
	uint64_t from, to;	      /* in bytes, each at the start of a block */
	uint64_t length;
	unsigned losses; /* that a block must be meant to survive, to be shared */
};

/*
 * Commits one transaction's worth, and returns how many bytes that was. It is 0 if the source has
 * ended or its next block cannot be shared: it is lost, or is inline and would not stay first, or
 * only part of it is wanted. A part is shared only where it ends both files. It is -EXDEV if the
 * next block has too few copies.
 */
int64_t share_step(const struct sharing *sharing);
