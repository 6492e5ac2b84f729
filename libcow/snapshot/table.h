/*
 * The views in memory: a record for each subvolume and snapshot, indexed in several orders.
 *
 * T1. The way from a view's number to its ID is on the path of every call, and takes no lock.
 *     All else needs `lock`, which is held only briefly and never across a transaction.
 * T2. Only the holder of `admin_lock` adds a record or changes a present one, so it may read
 *     those without `lock`. Only the reaper changes or removes one that is deleted.
 * T3. Every change to files holds `freeze` shared. A view is added, and a subvolume's ID or
 *     bounds change, only while that is held exclusively and no data is dirty. So writeback,
 *     which does not take it, may read them too.
 */
#pragma once

#include "libcow/snapshot/lineage.h"
#include "libcow/snapshot/view.h"

enum {
	VIEWS_PER_PAGE = 1024
};

struct view_record {
	uint32_t number;
	bool is_snapshot;
	char *name, *path; /* of a snapshot; in the table, one allocation holds both */
	struct view_value value;
};

struct view_slot {
	_Atomic uint64_t read_id; /* 0 unless present; for a subvolume, the end of its branch */
	_Atomic uint64_t root;
	_Atomic uint32_t generation; /* rises whenever `read_id` changes */
	struct view writer;	     /* of a subvolume */
	struct view_record *record;
	_Atomic bool receiving;	    /* an incoming subvolume that someone has claimed */
	_Atomic uint32_t inherited; /* and then the properties in effect at its destination */
};

/* Each order ends with the serial. */
enum view_order {
	BY_SERIAL,
	BY_SOURCE, /* snapshots */
	BY_NAME,   /* present snapshots, by source and name; bookmarks are apart */
	BY_ID,	   /* those that count as views */
	BY_ROOT,   /* likewise, by root and ID */
	BY_STUB,   /* those within another, by that and their stub */
	BY_FAMILY, /* subvolumes */
	BY_MARK,   /* bookmarks */
	BY_TURN,   /* those not present: the one being reaped, snapshots, then subvolumes */
	VIEW_ORDERS,
};

typedef ARRAY(struct view_record *) view_list;

struct view_table {
	pthread_mutex_t admin_lock;
	pthread_rwlock_t freeze;
	pthread_mutex_t lock;
	pthread_mutex_t inode_lock;

	_Atomic uint32_t drafted; /* 1 + the number of the view whose writers must wait, or 0 */
	_Atomic uint32_t draft;	  /* while there is one, the number of its own view */
	pthread_cond_t draft_ended;

	struct lineage lineage;
	struct view_slot *_Atomic slots[VIEW_NUMBERS / VIEWS_PER_PAGE];
	view_list orders[VIEW_ORDERS];
	_Atomic size_t deleted, nested, bookmarks; /* the lengths of BY_TURN, BY_STUB and BY_MARK */
	uint64_t next_serial;
};

static inline bool view_is_bookmark(const struct view_record *record)
{
	return record->value.flags & VIEW_BOOKMARK;
}

static inline bool view_goes_at_unmount(const struct view_record *record)
{
	return (record->value.flags & (VIEW_TEMPORARY | VIEW_INCOMING)) == VIEW_TEMPORARY;
}

static inline bool view_is_draft(const struct view_table *table, uint32_t number)
{
	return table->drafted && table->draft == number;
}

void view_table_init(struct view_table *table);
void view_table_destroy(struct view_table *table);

/* NULL if no view ever had a number near it. */
struct view_slot *view_table_slot(const struct view_table *table, uint32_t number);

/* The rest needs `lock`. */

/* The present view with that number, or NULL. */
struct view_record *view_table_present(const struct view_table *table, uint32_t number);

struct view_record *view_table_by_serial(const struct view_table *table, uint64_t serial);
struct view_record *view_table_by_name(const struct view_table *table, uint64_t subvolume,
				       const char *name);
struct view_record *view_table_bookmark(const struct view_table *table, uint64_t subvolume,
					const char *name);

/* The subvolume that a present view is, or is a snapshot of. */
struct view_record *view_table_subvolume(const struct view_table *table, uint32_t number);

/* The subvolume that holds this one and lies in no other: the root one, or a temporary one. */
const struct view_record *view_table_top(const struct view_table *table,
					 const struct view_record *subvolume);

/* The index of the first record that is not below `probe`, and the record at an index or NULL. */
size_t view_table_seek(const struct view_table *table, enum view_order order,
		       const struct view_record *probe);
struct view_record *view_table_at(const struct view_table *table, enum view_order order,
				  size_t index);

/* Both append present records: a subvolume's snapshots and bookmarks, or its children. */
int view_table_snapshots(const struct view_table *table, uint64_t subvolume, view_list *list);
int view_table_children(const struct view_table *table, uint64_t subvolume, view_list *list);

/* Appends the subvolumes in those from index `from` on, at any depth. */
int view_table_descendants(const struct view_table *table, view_list *list, size_t from);

/* Gives a record a new serial and a free number. -EMLINK if there is none. */
int view_table_enrol(struct view_table *table, struct view_record *record);

/* A copy that owns its strings, or NULL. */
struct view_record *view_record_copy(const struct view_record *record);
void view_record_free(struct view_record *record);

/* Makes sure that view_table_put() cannot fail for that number, nor for `count` new records. */
int view_table_reserve(struct view_table *table, uint32_t number, size_t count);

/* Takes over a copy, as the record with its number. Pointers to an earlier one stay valid. */
void view_table_put(struct view_table *table, struct view_record *copy);

/* Deletes a view in memory only, as follows from the deletion of its subvolume. */
void view_table_mark_deleted(struct view_table *table, struct view_record *record);
void view_table_remove(struct view_table *table, struct view_record *record);

/* For loading: view_table_append() is a faster put, after which view_table_sort() is due. */
void view_table_append(struct view_table *table, struct view_record *copy);
void view_table_sort(struct view_table *table);

/* Whether two records are the same in an order, but for their serials. */
bool view_records_tie(enum view_order order, const struct view_record *a,
		      const struct view_record *b);
