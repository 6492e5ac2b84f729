/*
 * How two sides differ, inode by inode. It knows nothing of paths or permissions.
 *
 * D1. An inode is looked at only if the changes tree points to it, or if it lies below a
 *     directory that only one side has. So the cost follows what changed.
 * D2. The two tops stand for each other whatever their numbers, unless their types differ. Any
 *     other inode is the same file on both sides exactly if it has the same number.
 * D3. The names of one inode are read in one transaction, so they make sense even on a side that
 *     is being written to.
 */
#pragma once

#include "format/names.h"
#include "libcow/history/contents.h"

/* In place of an inode's number, whichever is the top of that side. No inode has this number. */
#define DELTA_TOP UINT64_C(0)

struct delta_name {
	uint64_t dir;			/* or DELTA_TOP */
	char text[NAME_LENGTH_MAX + 1]; /* empty for the top itself */
};

int delta_name_compare(const void *a, const void *b);

struct delta_inode {
	struct inode inodes[SIDES];
	ARRAY(struct delta_name) names[SIDES]; /* sorted; none on a side that lacks the inode */
	bool modified;	   /* both have it, and contents_compare() tells them apart */
	range_list ranges; /* if so */
};

/* Returns 0 to go on. It runs with no lock held. */
typedef int delta_fn(void *arg, const struct delta_inode *inode);

/* Calls `fn` once for each inode that may differ. `progress` may be NULL. */
int delta_walk(struct cowfs *fs, const struct side sides[SIDES], delta_fn *fn,
	       cowfs_progress_fn *progress, void *arg);
