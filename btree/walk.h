/*
 * Visiting every node of a tree: parents first, and in key order.
 *
 * No transaction may run meanwhile. The callback runs with no lock held, on a node that is
 * referenced until it returns. It returns 0 to go on; anything else ends the walk, which then
 * returns that.
 */
#pragma once

#include "btree/btree.h"

typedef int btree_node_fn(void *arg, struct node *node);

/* Each node is loaded. One that cannot be ends the walk with its error. */
int btree_walk_nodes(struct btree *btree, enum tree_id tree, btree_node_fn *fn, void *arg);

/*
 * Reads nothing itself, which leaves damage to the callback: the walk goes below a node only if
 * it is loaded once the callback has returned.
 */
int btree_walk_unloaded(struct btree *btree, enum tree_id tree, btree_node_fn *fn, void *arg);
