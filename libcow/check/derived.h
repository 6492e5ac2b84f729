/*
 * Checking a tree that can be derived from others. The caller lists, in order, every key that
 * the tree should hold, and the tree ends up holding exactly those.
 */
#pragma once

#include "libcow/check/cursor.h"

/* Calls derived_expect() for each key. */
typedef int derive_fn(struct cursor *stored, void *arg);

int derived_check(struct check *check, enum tree_id tree, derive_fn *derive, void *arg);
int derived_expect(struct cursor *stored, const struct bkey *key);
