/* The passes over shared data. Both run before the derived trees are right, without triggers. */
#pragma once

#include "libcow/check/checker.h"

/* Afterwards every block that a reflink refers to is in exactly one shared extent. */
int check_reflink_targets(struct check *check);

/* Derives the index of referrers and the counts. It follows every change to the extents. */
int check_reflink_counts(struct check *check);

/* Puts lost data in the place of every reference to these blocks of a share. */
int reflinks_lose_blocks(struct check *check, uint64_t share, uint64_t bad);
