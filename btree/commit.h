/*
 * Committing a transaction: run the triggers, validate, make room, journal, insert.
 *
 * All that can fail comes before the journal takes the transaction, and nothing between that
 * and the insertion can.
 */
#pragma once

#include "btree/trans.h"

/* Leaves that a commit left sparse, to be merged once their locks are gone. */
struct sparse_leaves {
	size_t count;
	struct {
		enum tree_id tree;
		struct bpos pos;
	} at[16];
};

int trans_commit(struct trans *trans, struct sparse_leaves *sparse);
