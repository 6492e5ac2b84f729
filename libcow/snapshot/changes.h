/* The changes tree: where each snapshot ID has keys, so that work costs only what changed. */
#pragma once

#include "format/snapshot.h"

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
