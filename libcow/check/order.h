/*
 * The views in two orders, which turn sets of views into a few pairs of numbers.
 *
 * O1. By *rank*, views lie depth first in the tree of IDs. So those that descend from one ID are
 *     one *run* of ranks, and two such runs are either apart or one lies within the other.
 * O2. By *index*, views are grouped into *scopes*, and lie by rank within each. An *era* is
 *     consecutive views of one scope. So narrow views never cut up the eras of the others.
 * O3. A deleted view is one until its reaping starts.
 */
#pragma once

#include "libcow/snapshot/table.h"

/* Both are from `from` up to, but without, `to`. */
struct run {
	uint32_t from, to;
};

struct era {
	uint32_t from, to;
};

static inline bool era_is_empty(struct era era)
{
	return era.from >= era.to;
}

static inline bool era_has(struct era era, uint32_t view)
{
	return view >= era.from && view < era.to;
}

static inline struct era era_common(struct era a, struct era b)
{
	return (struct era){ MAX(a.from, b.from), MIN(a.to, b.to) };
}

/* The views that have one root, and of which all or none are whole. */
struct scope {
	uint64_t root;
	bool is_whole;
	struct era era;
	bool root_is_file;	/* in some view, as far as has been seen */
	uint64_t lost_found[2]; /* the inodes that this repair made for it, under its two names */
};

static inline bool scope_is_narrow(const struct scope *scope)
{
	return (scope->root & INODE_NUMBER_MASK) != ROOT_INODE;
}

struct ordered_view {
	uint64_t id;
	uint32_t rank, scope;
	const struct view_record *record;
};

struct ranked_view {
	uint64_t id;
	uint64_t top; /* the oldest ID whose run starts with this view */
};

struct order {
	const struct lineage *lineage;
	ARRAY(struct ordered_view) views; /* by index */
	ARRAY(struct ranked_view) ranked;
	ARRAY(struct scope) scopes; /* by root, the whole one first */
	ARRAY(struct joint) joints;
};

/* order_destroy() is due even on failure. */
int order_init(struct order *order, const struct view_table *table);
void order_destroy(struct order *order);

/* The views at an ID and all that descend from it. It may be empty. */
struct run order_descendants(const struct order *order, uint64_t id);

/* The views of an era that lie in a run. */
struct era order_within(const struct order *order, struct era era, struct run run);

/* From the first view of an era, which must not be empty, to its last. */
struct run order_extent(const struct order *order, struct era era);

/* Takes from the start of an era as many views as have no other between them. */
struct run order_take_run(const struct order *order, struct era *era);

/* Takes from an era its first view and those that descend from it. Returns that view's ID. */
uint64_t order_take_line(const struct order *order, struct era *era);

static inline struct scope *order_scope_of(const struct order *order, struct era era)
{
	return &order->scopes.items[order->views.items[era.from].scope];
}

/* The index of the first scope whose root is not below this one. */
size_t order_seek_scope(const struct order *order, uint64_t root);

/* The whole views that have this root. It may be empty. */
struct era order_whole_views(const struct order *order, uint64_t root);

/* The era of just that view. */
struct era order_find(const struct order *order, const struct view_record *record);

/* For writing at an ID, in a way that only it and its descendants notice. */
struct view order_writer(const struct order *order, uint64_t id);

/* For reading what the first view of an era sees by its ID, within reach or not. */
static inline struct view order_reader(const struct order *order, struct era era)
{
	return (struct view){ .id = order->views.items[era.from].id };
}
