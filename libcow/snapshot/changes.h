/* The changes tree: where each snapshot ID has keys, so that work costs only what changed. */
#pragma once

#include "format/change.h"

struct cowfs;

/* The trigger, or part of the trigger, of every versioned key. */
key_trigger_fn changes_trigger;

/* Returns 0 to go on. It runs with no lock held. */
typedef int change_range_fn(void *arg, const struct change_range *range);

/*
 * Calls `fn` for the ranges outside which two IDs of one family see the very same keys. They
 * come in no useful order, and one may come several times.
 */
int changes_between(struct cowfs *fs, uint64_t a, uint64_t b, change_range_fn *fn, void *arg);

/* Either key is KEY_DELETED where that ID sees none. It runs with no lock held. */
typedef int difference_fn(void *arg, enum tree_id tree, const struct bkey *a, const struct bkey *b);

/*
 * Calls `fn` once for each position of these trees, in order, at which two IDs see different
 * versions, even if of equal value. It knows nothing of reach, nor of how extents overlap.
 */
int changes_compare(struct cowfs *fs, uint64_t a, uint64_t b, uint32_t trees, difference_fn *fn,
		    void *arg);

/* The same within one range. */
int changes_compare_range(struct cowfs *fs, uint64_t a, uint64_t b,
			  const struct change_range *range, difference_fn *fn, void *arg);
