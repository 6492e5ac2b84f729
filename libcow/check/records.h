/*
 * Mending the records of branches, subvolumes and snapshots, until the view table accepts them.
 *
 * R1. The keys of files are the evidence. A record is changed or made again to fit them, and
 *     keys go only if no record could own them.
 * R2. All records are read first, mended in memory, and written back at the end.
 */
#pragma once

#include "libcow/check/cursor.h"

struct view_entry {
	struct view_record *record; /* NULL once it is dropped */
	bool changed;
	bool revived; /* a subvolume that was made for a branch which had lost its own */
	bool claimed; /* and has since been recognised as a certain one */
};

struct branch_entry {
	uint32_t number;
	struct branch_value value; /* if it is missing, only the family of its root is known */
	bool exists, changed;
	uint64_t last_key;	/* the highest ID of its keys */
	uint64_t last_file;	/* and of its inodes, but for those that the reaper is to look at */
	uint64_t last_view;	/* and of its views */
	uint64_t last_fork;	/* and of the forks from it */
	struct view_entry *tip; /* its subvolume */
};

typedef ARRAY(struct view_entry *) view_entries;

struct records {
	struct check *check;
	ARRAY(struct branch_entry *) branches;
	view_entries views; /* the subvolumes come first */

	/* These give 1 + an index of those arrays. */
	struct number_map by_branch, by_number, by_serial;
	struct number_map last_inodes; /* by family */
	uint64_t last_serial;
	uint32_t last_number;
};

static inline uint32_t branch_family(const struct branch_entry *branch)
{
	return inode_family(branch->value.root);
}

static inline uint64_t branch_entry_first_id(const struct branch_entry *branch)
{
	return branch_first_id(branch->number, branch->number == branch_family(branch));
}

static inline bool is_present_subvolume(const struct view_record *record)
{
	return record && !record->is_snapshot && record->value.state == VIEW_PRESENT;
}

/* Each is NULL if there is none. */
struct branch_entry *records_branch(const struct records *records, uint32_t number);
struct view_entry *records_by_serial(const struct records *records, uint64_t serial);

/* Adds a branch that does not exist yet. NULL if out of memory. */
struct branch_entry *records_add_branch(struct records *records, uint32_t number, uint64_t root);

/* Adds a copy of a record. NULL if out of memory. */
struct view_entry *records_add_view(struct records *records, const struct view_record *record);

/* Give a view a number, or a serial, that nothing else has. */
int records_renumber(struct records *records, size_t index);
int records_give_serial(struct records *records, size_t index);

/* Reports a fault of a view, which the caller then mends. */
void records_fault(const struct records *records, struct view_entry *view, const char *fault);
int records_drop(const struct records *records, struct view_entry *view, const char *fault);

/* The views that are left, sorted. The caller frees the array, even on failure. */
int records_sorted(const struct records *records, compare_fn *compare, view_entries *sorted);

static inline const struct view_record *sorted_record(const void *item)
{
	return (*(struct view_entry *const *)item)->record;
}

/* Brings `last_view`, `last_fork` and `tip` of all branches up to date. */
void records_find_tips(const struct records *records);

/* Has a subvolume cover a directory of the root that is yet to be made, by check_stubs(). */
int records_send_home(struct records *records, struct view_entry *subvolume);

/* The steps, in their order. */
int records_mend_branches(struct records *records);
int records_mend_identities(struct records *records);
int records_mend_owners(struct records *records);
int records_mend_ties(struct records *records);
