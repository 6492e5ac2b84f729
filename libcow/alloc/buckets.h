/*
 * Keeping the alloc tree, and the trees derived from it, in step with the pointers to buckets.
 *
 * K1. A bucket has an alloc key exactly while something points into it. The key counts those
 *     blocks exactly, and the count alone decides when the bucket is free.
 */
#pragma once

#include "btree/trans.h"

/* Adds or, with `sign` -1, removes the live blocks of an extent, shared or not. Ignores
 * KEY_DELETED. */
int buckets_count_extent(struct trans *trans, const struct bkey *key, int sign);

/* See struct btree_space. */
int buckets_carry(struct trans *trans, const struct carried_bucket *carried);

key_trigger_fn alloc_trigger;
