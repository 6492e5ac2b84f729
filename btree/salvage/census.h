/*
 * Which buckets held nodes when the last epoch closed, as far as the trees that track space
 * can still tell.
 *
 * A node's own bytes cannot answer that: one that was replaced stays intact in its free bucket,
 * and a file may hold a copy of one. The alloc tree, with what the epoch carries, is exact.
 * Where it is lost, a bucket holds a node if it is not free, a mirror or has a backpointer.
 */
#pragma once

#include "btree/salvage/outline.h"

/* Without `certain`, the bucket may as well be free or hold data. Returns 0 to go on. */
typedef int census_fn(void *arg, struct pointer bucket, bool certain);

/* Calls `fn` once for each. `outlines` has one for each tree, and says what can be read. */
int census_of_nodes(struct btree *btree, const struct outline *outlines, census_fn *fn, void *arg);
