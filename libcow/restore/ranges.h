/* The ranges of keys outside which two views see the same, sorted so as to be looked up. */
#pragma once

#include "base/memory.h"
#include "libcow/snapshot/changes.h"

struct ranges {
	ARRAY(struct change_range) list;
};

/* The caller frees the list, even on failure. */
int ranges_between(struct ranges *ranges, struct cowfs *fs, uint64_t a, uint64_t b);

/* ranges_tidy() is due before the next search. */
int ranges_add(struct ranges *ranges, enum tree_id tree, uint64_t inode, uint64_t first,
	       uint64_t last);

/* Sorts them, and joins those that overlap. */
void ranges_tidy(struct ranges *ranges);

/* The index of the first range of the tree from `inode` on, which may belong to a later tree. */
size_t ranges_find(const struct ranges *ranges, enum tree_id tree, uint64_t inode);

/* Whether there is a range at `index`, and it is of this tree. */
static inline bool ranges_has(const struct ranges *ranges, size_t index, enum tree_id tree)
{
	return index < ranges->list.count && ranges->list.items[index].tree == tree;
}
