/*
 * Drafts: changes of any size to one subvolume, which take effect all at once or not at all.
 *
 * D1. A draft is a temporary clone with the same inode numbers. It is changed by the ordinary
 *     calls, on its own nodes. Nested subvolumes are empty directories in it, and must stay empty.
 * D2. While it exists, writers to the view that it is to replace wait, and so does every call
 *     that makes, deletes or moves a snapshot or subvolume. Its maker must not make those calls.
 */
#pragma once

#include "libcow/cowfs.h"

struct view_update;

struct draft {
	struct cowfs *fs;
	cowfs_node target; /* the root of the subvolume to be replaced */
	cowfs_node root;   /* the draft's own */
	bool adopted;
	int (*also)(struct view_update *update, void *arg); /* adds to the swap; may be NULL */
	void *arg;
};

/*
 * Starts a draft for the subvolume that holds `target`. It begins as that is now or, unless `from`
 * is 0, as the snapshot that holds `from`, which must have the same root inode. One of the two
 * calls below is due if this succeeds.
 */
int draft_begin(struct draft *draft, struct cowfs *fs, cowfs_node target, cowfs_node from);

/*
 * The same with a hidden subvolume that the caller has filled already, which has the target's root
 * inode. Discarding such a draft leaves that in place.
 */
int draft_adopt(struct draft *draft, struct cowfs *fs, cowfs_node target, cowfs_node root);

/* What to keep of the state that a subvolume's draft replaces. */
struct draft_keep {
	cowfs_node node;		       /* the snapshot's root, as a node of the subvolume */
	const char *prefix;		       /* of its name, which goes on with the time */
	struct cowfs_snapshot_options options; /* with no name, and not recursive */
	struct cowfs_snapshot *snapshot;       /* the result; may be NULL */
};

/*
 * Puts the draft in its target's place, durably, and tells the observer. `keep` may be NULL.
 * On failure the draft is discarded.
 */
int draft_publish(struct draft *draft, const struct draft_keep *keep);

/* Returns `result`, and keeps its message. */
int draft_discard(struct draft *draft, int result);
