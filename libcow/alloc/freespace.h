/*
 * The freespace tree, which lets a mount find the free buckets without reading the alloc tree.
 *
 * F1. It has one form for each set of free buckets: runs are as long as they can be, and only
 *     a group that is partly free has a bitmap.
 */
#pragma once

#include "btree/trans.h"

/* Stages the one key that says that every bucket is free. */
int freespace_format(struct trans *trans);

/* Changes one bucket, which must be in the other state. */
int freespace_set(struct trans *trans, uint64_t bucket, bool is_free);
