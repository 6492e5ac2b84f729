/*
 * The versions of a key, each with an era of views that see it. Working by eras instead of by
 * views is what makes a thousand snapshots cost no more to check than what they changed.
 *
 * A version comes once for each era in which it is seen. Extents overlay each other by blocks,
 * and are in windows.h instead.
 */
#pragma once

#include "libcow/check/pile.h"

/* Returns 0 to go on. */
typedef int version_fn(void *arg, const struct bkey *key, struct era era);

/* Calls `fn` for what the views that reach them see of a range of inodes, by position. */
int history_scan(struct check *check, enum tree_id tree, uint64_t first_inode, uint64_t last_inode,
		 version_fn *fn, void *arg);

static inline int history_scan_all(struct check *check, enum tree_id tree, version_fn *fn,
				   void *arg)
{
	return history_scan(check, tree, 0, UINT64_MAX, fn, arg);
}

/* The same for the keys of a cursor, which it moves past `last_inode`. */
int history_take(struct cursor *cursor, uint64_t last_inode, struct pile *scratch, version_fn *fn,
		 void *arg);

/*
 * Cuts an era into those in which one key stays the same, and calls `fn` for each, within reach
 * or not. Where views see no key, it is a whiteout if one hides it, else KEY_DELETED. `fn` may
 * set the key for its own era. The snapshot ID of `pos` is ignored.
 */
int history_visit(struct check *check, enum tree_id tree, struct bpos pos, struct era era,
		  version_fn *fn, void *arg);

/*
 * Makes the views of an era see `key`, or nothing if it is KEY_DELETED. No other view that
 * reaches the inode notices. It leaves garbage to check_leaks(), and to check_dates() the later
 * versions of an inode whose name it changes.
 */
int history_set(struct check *check, enum tree_id tree, const struct bkey *key, struct era era);

static inline int history_delete(struct check *check, enum tree_id tree, struct bpos pos,
				 struct era era)
{
	return history_set(check, tree, &BKEY_EMPTY(pos, KEY_DELETED), era);
}

/* Deletes all the keys of an inode, likewise. */
int history_delete_all(struct check *check, enum tree_id tree, uint64_t inode, struct era era);
