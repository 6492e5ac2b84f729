/*
 * Subvolumes, snapshots, and the index of what each snapshot ID changed.
 *
 * A snapshot ID is branch << 32 | sequence. A descendant's is always higher than its
 * ancestors'. Taking a snapshot freezes the subvolume's ID and gives the subvolume the next.
 * Only branch 0 is in use, so every lower ID is an ancestor.
 */
#pragma once

#include "format/bkey.h"

#define FIRST_SNAPSHOT_ID UINT64_C(1)
#define LAST_SNAPSHOT_ID ((uint64_t)UINT32_MAX)
#define ROOT_SUBVOLUME UINT64_C(1)

/* Each view has a number that is stable while it exists. That of the root subvolume is 0. */
#define VIEW_NUMBERS (UINT32_C(1) << 22)

/* KEY_SUBVOLUME, at (subvolume, 0). */
struct subvolume_value {
	uint64_t id; /* the snapshot ID that it writes at */
	uint64_t root;
	uint64_t inode_limit; /* no inode number from here up has been handed out */
	uint32_t view_number;
	uint32_t flags;
} ON_DISK;

enum snapshot_state {
	SNAPSHOT_PRESENT,
	SNAPSHOT_DELETED, /* gone by name, but its keys are kept until its turn comes */
	SNAPSHOT_REAPING, /* no view any more; at most one snapshot is in this state */
};

/* KEY_SNAPSHOT, at (subvolume, snapshot ID). The name takes the rest of the value. */
struct snapshot_value {
	uint64_t root;
	uint8_t uuid[16];
	struct timestamp created;
	uint32_t view_number;
	uint8_t state;
	uint8_t flags;
	char name[255];
} ON_DISK;

#define SNAPSHOT_VALUE_FIXED offsetof(struct snapshot_value, name)

/*
 * KEY_CHANGE, at (snapshot ID, inode, tree << 56 | range), counts the keys that an ID has in a
 * coarse range of a versioned tree. The first ID has none: it differs from nothing.
 */
struct change_value {
	uint32_t keys;
} ON_DISK;

/* The keys that one KEY_CHANGE stands for, of all snapshot IDs. */
struct change_range {
	enum tree_id tree;
	struct bpos first, last;
};

struct bpos change_pos(enum tree_id tree, struct bpos key);
struct change_range change_range(struct bpos change);

bool snapshot_name_valid(const char *name, size_t length);

key_validate_fn subvolume_validate, snapshot_validate, change_validate;
key_print_fn subvolume_print, snapshot_print, change_print;
