/*
 * The outline of a tree: its leaves in order, without the interior nodes. Salvage draws one from
 * what it can read, fills in the holes, and builds new interior nodes over it.
 *
 * O1. The spans of an outline cover all positions, each once.
 */
#pragma once

#include "btree/btree.h"

enum span_state {
	SPAN_LEAF, /* one that can be read */
	SPAN_LOST,
	SPAN_HOLE, /* below a lost interior node, where leaves may yet be found */
};

struct span {
	enum span_state state;
	struct bpos min, max;
	struct node_pointer pointer; /* of a SPAN_LEAF */
	bool lacks_copy;
};

struct outline {
	ARRAY(struct span) spans;
	bool broken; /* not all of the tree could be reached from its root */
};

/* Replaces the tree by one over the outline, which has no holes. A lost span is left empty. */
int outline_build(struct btree *btree, enum tree_id tree, const struct outline *outline);

/* Has the next epoch write a loaded node to new buckets. */
void schedule_rewrite(struct btree *btree, struct node *node);
