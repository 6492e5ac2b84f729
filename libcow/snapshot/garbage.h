/* Removing the keys, and the blocks of keys, that have no witness. */
#pragma once

#include "libcow/snapshot/witness.h"

/* Returns 0, an error, or 1 if it must be called again in another transaction. */
int garbage_remove(struct trans *trans, struct inquiry *inquiry, const struct layer *layer);
