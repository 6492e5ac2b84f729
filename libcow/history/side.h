/*
 * One side of a comparison: what a view has at and below one inode, its *top*.
 *
 * A side is read as a narrow view with that root would be, so only what it reaches can be trusted
 * (see snapshot/reach.h). It holds no lock, and its view may go at any time: whatever was read
 * counts only if side_check() passes afterwards.
 */
#pragma once

#include "libcow/fs/inode.h"

enum {
	OLD,
	NEW,
	SIDES
};

/* All zeros is a side that has nothing. */
struct side {
	struct reading reading;
	struct view scope;
	struct inode top;
};

/* `top` may be 0. What was written to a live side is committed first. */
int side_open(struct side *side, struct cowfs *fs, cowfs_node top);

/* Returns `result`, or -ESTALE if the view was deleted or rolled back since it was opened. */
int side_check(const struct side *side, int result);

static inline cowfs_node side_node(const struct side *side, uint64_t inode)
{
	return node_of(side->scope.number, inode);
}

/* The version that the side's ID sees, reached or not. Returns 1 if there is one with a name. */
int side_version(struct trans *trans, const struct side *side, uint64_t number,
		 struct inode *inode);
