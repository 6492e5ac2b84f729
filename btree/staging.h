/* A transaction's staged updates, as iterators and the commit see them. */
#pragma once

#include "btree/trans.h"

/* The index of the first staged update at or after `pos` in `tree`, or in a later tree. */
size_t staged_search(const struct trans *trans, enum tree_id tree, struct bpos pos);

/* Forgets all that is staged. */
void staged_reset(struct trans *trans);
