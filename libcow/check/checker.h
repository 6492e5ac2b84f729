/* The state of one check, and its passes. Private to libcow/check/. */
#pragma once

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

#include "base/error.h"
#include "format/extent.h"
#include "libcow/check/bucket_map.h"
#include "libcow/fs.h"
#include "libcow/fs/dirent.h"

/* Consecutive views, by their index in check->views: from `from` up to, but without, `to`. */
struct era {
	uint32_t from, to;
};

/* The positions of a leaf that could not be read, or that may be out of date. */
struct lost_range {
	enum tree_id tree;
	struct bpos first, last;
};

typedef ARRAY(struct lost_range) lost_ranges;

struct damaged_file {
	uint64_t inode;
	struct era era;
};

/* An inode that is to get a name in lost+found, in place of the one at `link` if it has one. */
struct foundling {
	uint64_t inode;
	uint32_t mode;
	struct era era;
	struct link link;
};

struct check {
	struct cowfs *fs;
	const struct cowfs_check_options *options;
	struct cowfs_check_result *result;

	uint64_t findings;    /* reported or not */
	bool quiet;	      /* what is found now only follows from what was reported before */
	unsigned trans_flags; /* TRANS_NO_TRIGGERS until the derived trees are right */
	uint64_t seed;	      /* random, so that no image can be made to fool a sum of hashes */

	const char *phase;
	uint64_t done, total, ticks;

	bool out_of_memory; /* in a callback that cannot fail */
	bool journal_damaged;
	lost_ranges lost, doubted;
	uint64_t lost_windows; /* that were marked as lost data because of those */
	struct bucket_map buckets;

	struct branch_value family;
	/* Oldest first; the live one is last. A deleted snapshot is one until its reaping starts.
	 */
	ARRAY(struct view) views;
	uint64_t reaping; /* the ID of the snapshot that is being reaped, or 0 */

	ARRAY(struct damaged_file) damaged;
	ARRAY(struct foundling) orphans, guessed;
	uint64_t lost_found[2]; /* the inodes that this repair made for it, under its two names */
	struct timestamp now;	/* the times and the owner of what a repair makes */
	uint32_t uid, gid;
};

static inline uint64_t check_hash(const struct check *check, uint64_t a, uint64_t b, uint64_t c)
{
	const uint64_t words[] = { a, b, c };

	return XXH3_64bits_withSeed(words, sizeof(words), check->seed);
}

/* Whether the root subvolume could have handed out this number. */
static inline bool inode_number_usable(uint64_t number)
{
	return number >= ROOT_INODE && number < INODE_NUMBER_MASK;
}

static inline const struct dirent_payload *dirent_of(const struct named_entry *entry)
{
	return named_entry_payload(entry);
}

/* Reporting */

/* Counts a finding and, unless it is a consequence of an earlier one, reports it. */
void check_problem(struct check *check, const char *kind, const char *format, ...) PRINTF_LIKE(3);

/* The same, for a key: the message is the key as dump prints it, and then `what`. */
void check_key_problem(struct check *check, const char *kind, enum tree_id tree,
		       const struct bkey *key, const char *what);

/* The same, for an inode as some views see it. */
void check_inode_problem(struct check *check, const char *kind, uint64_t inode, struct era era,
			 const char *format, ...) PRINTF_LIKE(5);

/* Reports and corrects a counter that is wrong. */
void check_counter(struct check *check, enum counter_id counter, uint64_t expected);

/* Remembers that a file lost something, for check_name_damaged(), which needs sound paths. */
int check_note_damage(struct check *check, uint64_t inode, struct era era);
int check_name_damaged(struct check *check);

/* Both return -ECANCELED if the user wants to stop. check_tick() is for every small step. */
int check_progress(struct check *check);

static inline int check_tick(struct check *check)
{
	return ++check->ticks % 4096 ? 0 : check_progress(check);
}

/* The passes. check.c has their order. */

int check_views(struct check *check);
int check_overlaps(struct check *check);
int check_losses(struct check *check);
int check_pointers(struct check *check);
int check_space(struct check *check);
int check_backpointers(struct check *check);
int check_changes(struct check *check);
int check_data(struct check *check);
int check_leaks(struct check *check);
int check_entries(struct check *check);
int check_chunks(struct check *check);
int check_names(struct check *check);
int check_inodes(struct check *check);
int check_acls(struct check *check);
int check_cycles(struct check *check);
int check_adopt_orphans(struct check *check);
int check_adopt_guessed(struct check *check);
int check_checkpoint(struct check *check);

/* What one pass needs of another */

/* Whether a lost leaf of that tree could have held keys of the inode. */
bool check_lost_keys_of(const struct check *check, enum tree_id tree, uint64_t inode);

/* For a file with fewer blocks than its inode counts: marks as lost the holes that may be those. */
int check_missing_blocks(struct check *check, uint64_t number, struct inode_value *inode,
			 struct era era);

/* An inode of a type. check_inodes() gives it its size and counts. */
struct inode_value check_guess_inode(const struct check *check, uint64_t number, uint32_t type);

/* Changes an inode that loses its access ACL, so that nobody gains by that. */
void check_close_without_acl(struct inode_value *inode);
