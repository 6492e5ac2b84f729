/*
 * The snapshots in memory: by ID, by name and by view number.
 *
 * The lookup by view number is on the path of every read in a snapshot and takes no lock. All
 * else needs `lock`, which is held only briefly. `admin_lock` orders whole changes, each of which
 * updates the trees and then this table.
 */
#pragma once

#include "libcow/snapshot/view.h"

struct cowfs;

enum {
	VIEW_PAGE_SLOTS = 4096
};

struct snapshot {
	uint64_t id;
	uint32_t view_number;
	enum snapshot_state state;
	char name[];
};

struct snapshot_table {
	pthread_mutex_t admin_lock;
	pthread_mutex_t lock;
	ARRAY(struct snapshot *) by_id;
	void *by_name;		/* a tsearch() tree of the names of those present */
	_Atomic size_t deleted; /* how many wait for the reaper, or are being reaped */
	_Atomic uint64_t *_Atomic by_number[VIEW_NUMBERS / VIEW_PAGE_SLOTS];
};

/* What the reaper is to do next: merge the span of a dead snapshot into the one above it. */
struct reap_job {
	uint64_t id;
	bool started;
	uint64_t floor; /* the next older snapshot, or 0 */
	uint64_t above; /* the next newer one, or 0 for the live view */
};

void snapshot_table_init(struct snapshot_table *table);
void snapshot_table_destroy(struct snapshot_table *table);

/* Reads the snapshots tree, and gives the live view its floor. */
int snapshot_table_load(struct cowfs *fs);

/* Adds the newest snapshot, from its key. */
int snapshot_table_add(struct snapshot_table *table, const struct bkey *key);
void snapshot_table_set_state(struct snapshot_table *table, uint64_t id, enum snapshot_state state);
void snapshot_table_remove(struct snapshot_table *table, uint64_t id);

/* The ID of the present snapshot with that view number, or 0. */
uint64_t snapshot_table_id(const struct snapshot_table *table, uint32_t view_number);

/* Whether any snapshot has that view number, even a deleted one. */
bool snapshot_table_number_is_taken(const struct snapshot_table *table, uint32_t view_number);

/* Whether a snapshot of that name is present; if so, its view. */
bool snapshot_table_find(struct snapshot_table *table, const char *name, struct view *view);

/* A view number for the snapshot that freezes `id`, or 0 if all are taken. */
uint32_t snapshot_table_new_number(const struct snapshot_table *table, uint64_t id);

/* False if no snapshot is waiting. */
bool snapshot_table_next_job(struct snapshot_table *table, struct reap_job *job);
