/*
 * The versions of a key, each with the era of views that see it. Working by eras instead of by
 * views is what makes a thousand snapshots cost no more to check than what they changed.
 *
 * Extents overlay each other by blocks, and are in windows.h instead.
 */
#pragma once

#include "libcow/check/cursor.h"

/* The index of the view whose span holds an ID, which is not above the live one. */
uint32_t view_holding(const struct check *check, uint64_t id);

/* Whether the reaper has yet to remove the garbage in a view's span. */
static inline bool view_awaits_reaper(const struct check *check, uint32_t view)
{
	return check->reaping && view_holding(check, check->reaping) == view;
}

static inline struct era era_of_all(const struct check *check)
{
	return (struct era){ 0, (uint32_t)check->views.count };
}

static inline bool era_is_empty(struct era era)
{
	return era.from >= era.to;
}

static inline bool era_has(struct era era, uint32_t view)
{
	return view >= era.from && view < era.to;
}

/* Returns 0 to go on. */
typedef int version_fn(void *arg, const struct bkey *key, struct era era);

/* Calls `fn` for each version that some view sees, in the tree's order, for a range of inodes. */
int history_scan(struct check *check, enum tree_id tree, uint64_t first_inode, uint64_t last_inode,
		 version_fn *fn, void *arg);

static inline int history_scan_all(struct check *check, enum tree_id tree, version_fn *fn,
				   void *arg)
{
	return history_scan(check, tree, 0, UINT64_MAX, fn, arg);
}

/* The same for the keys of a cursor, which it moves past `last_inode`. */
int history_take(struct cursor *cursor, uint64_t last_inode, version_fn *fn, void *arg);

/*
 * Cuts an era into those in which one key stays the same, and calls `fn` for each, newest first.
 * Where views see no key, it is a whiteout if one hides it, else KEY_DELETED. `fn` may set the
 * key for its own era. The snapshot ID of `pos` is ignored.
 */
int history_visit(struct check *check, enum tree_id tree, struct bpos pos, struct era era,
		  version_fn *fn, void *arg);

/* Makes the views of an era see `key`, or nothing if it is KEY_DELETED. No other view changes. */
int history_set(struct check *check, enum tree_id tree, const struct bkey *key, struct era era);

static inline int history_delete(struct check *check, enum tree_id tree, struct bpos pos,
				 struct era era)
{
	return history_set(check, tree, &BKEY_EMPTY(pos, KEY_DELETED), era);
}

/* Deletes all the keys of an inode, likewise. */
int history_delete_all(struct check *check, enum tree_id tree, uint64_t inode, struct era era);
