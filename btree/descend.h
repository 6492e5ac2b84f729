/*
 * Finding the node that covers a position.
 *
 * A descent holds one interior node at a time, shared, and waits for nothing while it does. So
 * it may be made with leaves locked, and the node it finds may be dead by the time it is locked.
 */
#pragma once

#include "btree/btree.h"

/*
 * The node at `level` that covers `pos`, referenced and unlocked; the root, if the tree is not
 * that high. It does no I/O: it stops early at a node that is not loaded.
 */
int btree_descend_cached(struct btree *btree, enum tree_id tree, struct bpos pos, unsigned level,
			 struct node **found);

/* The same, loading all on the way and the node itself. No node lock may be held. */
int btree_descend(struct btree *btree, enum tree_id tree, struct bpos pos, unsigned level,
		  struct node **found);
