/* Where views lie in the tree of IDs, relative to one another. All of it needs the table's lock. */
#pragma once

#include "libcow/snapshot/table.h"

/* The views to take into account. */
struct kin {
	const struct view_table *table;
	bool (*ignores)(const void *arg, const struct view_record *record); /* may be NULL */
	const void *arg;
	bool wants_data; /* so bookmarks are ignored too */
};

/* The ID of the first or last view from `low` to `high` with that root, or with 0 any; or 0. */
uint64_t kin_first(const struct kin *kin, uint64_t root, uint64_t low, uint64_t high);
uint64_t kin_last(const struct kin *kin, uint64_t root, uint64_t low, uint64_t high);

/* The nearest whole view that is an ancestor of `id`, but not at it; or 0. */
uint64_t kin_keeper(const struct kin *kin, uint64_t id);

/*
 * A whole view near `id` that reaches every key which it and `id` both see by ID, and which a
 * view at `id` reaches. It is no bookmark. 0 if there is none.
 */
uint64_t kin_anchor(const struct kin *views, uint64_t id);

/* A subvolume as its writers are to see it. */
struct view kin_writer(const struct view_table *table, const struct view_record *subvolume);

/* Whether a subvolume of the family has bounds that are out of date. `update` mends them (T3). */
bool kin_review_bounds(struct view_table *table, uint32_t family, bool update);
