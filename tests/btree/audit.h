/* Checks of the trees' structure, for when nothing else is using them. */
#pragma once

#include "tests/btree/rig.h"

struct tree_shape {
	unsigned height; /* 1 for a lone leaf */
	size_t nodes, leaves, keys;
	size_t buckets;	 /* that its nodes have been written to */
	size_t fill_sum; /* over the leaves */
};

size_t count_keys(struct rig *rig, enum tree_id tree);

/* Visits every node, and requires that it is sound and has the right place. */
struct tree_shape audit_tree(struct rig *rig, enum tree_id tree);

/*
 * Closes an epoch, audits all trees, and requires that the alloc tree holds the buckets of their
 * nodes and no others.
 */
void audit_all(struct rig *rig);

/* Requires that the tallies, marks and counter agree with the references in `tree`. */
void audit_tallies(struct rig *rig, enum tree_id tree);
