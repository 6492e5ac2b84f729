/*
 * Which inodes a narrow view reaches from its root.
 *
 * N1. All keys of an inode that a view reaches are exact for it. Those of any other may be
 *     missing or out of date, so a name counts only if its dirent confirms it, up to the root.
 * N2. A whole view also reaches the files that have no name left.
 */
#pragma once

#include "libcow/snapshot/view.h"

/* 1 if the view has the inode and reaches it, else 0, or an error. Also for views not narrow. */
int reach_test(struct trans *trans, const struct view *view, uint64_t inode);

/* Returns 0 to go on. */
typedef int reach_name_fn(void *arg, struct link link);

/* Calls `fn` for each name of an inode that lies in the view. Its root has none. */
int reach_names(struct trans *trans, const struct view *view, uint64_t inode, reach_name_fn *fn,
		void *arg);

/* The directories that an inode lies in, at any depth, with the inode itself. */
struct ancestry {
	ARRAY(uint64_t) inodes; /* perhaps with repeats */
	bool nameless;
	uint64_t since; /* it is the same for every ancestor ID from this one on */
};

/* Replaces the contents of `ancestry`, whose array the caller frees. */
int reach_ancestry(struct trans *trans, uint64_t id, uint64_t inode, struct ancestry *ancestry);
