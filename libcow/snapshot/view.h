/*
 * Views: the versioned trees as one snapshot, or the live subvolume, sees them.
 *
 * V1. At each position a view sees the newest version at or below its ID, unless that is a
 *     snapshot whiteout.
 * V2. The IDs above one view, up to the next view's own, are that one's *span*: no older view
 *     sees their keys. A write touches only the live view's span, where it replaces what it
 *     shadows. What an older view sees is never changed, only hidden.
 * V3. A reader seeks past the versions that it does not see, so the oldest of a thousand costs
 *     what the newest does.
 */
#pragma once

#include "btree/trans.h"
#include "format/snapshot.h"

struct view {
	uint64_t id;
	uint64_t floor; /* the ID of the next older view, or 0; only writers need it */
	uint32_t number;
};

/* The version that a view sees, of type KEY_DELETED if it sees none. */
int view_get(struct trans *trans, const struct view *view, enum tree_id tree, uint64_t inode,
	     uint64_t offset, struct bkey *key);

/* These are for all versioned trees but extents. The key's own snapshot ID is ignored. */
int view_put(struct trans *trans, const struct view *view, enum tree_id tree,
	     const struct bkey *key);
int view_delete(struct trans *trans, const struct view *view, enum tree_id tree, uint64_t inode,
		uint64_t offset);

/*
 * Deletes the versions of a key that are older than `pos` but above `floor`. Returns 1 if the
 * view at `floor` sees a version, 0 if not, or an error.
 */
int view_drop_shadowed(struct trans *trans, enum tree_id tree, struct bpos pos, uint64_t floor);

/* Walks a range, giving at each position the newest version at or below an ID. */
struct view_iter {
	struct btree_iter keys;
	uint64_t id;
	bool has_previous;
	struct bpos previous;
};

/* The snapshot IDs of `first` and `last` are ignored. */
static inline struct view_iter view_iter(struct trans *trans, uint64_t id, enum tree_id tree,
					 struct bpos first, struct bpos last)
{
	return (struct view_iter){ .keys = btree_iter(trans, tree,
						      POS(first.inode, first.offset, id),
						      POS_LAST(last.inode, last.offset)),
				   .id = id };
}

/* As btree_iter_next(). It returns whiteouts too. */
int view_iter_next(struct view_iter *iter, struct bkey *key);

/* Moves an iterator past every version of the key at `pos`. */
void btree_iter_skip_versions(struct btree_iter *iter, struct bpos pos);
