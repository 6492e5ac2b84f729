/* Holds that the library takes for the length of one call. */
#pragma once

#include "libcow/cowfs.h"

/*
 * Releases the node and returns `result`, which a failure to free a deleted file does not change.
 * Hold no lock.
 */
int64_t hold_end(struct cowfs *fs, cowfs_node node, int64_t result);
