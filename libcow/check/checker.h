/* The state of one check, and its passes. Private to libcow/check/. */
#pragma once

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "format/extent.h"
#include "format/inode.h"
#include "format/names.h"
#include "libcow/check/bucket_map.h"
#include "libcow/fs.h"

/* Consecutive views, by their index in check->views: from `from` up to, but without, `to`. */
struct era {
	uint32_t from, to;
};

/* The positions of a leaf that could not be read. */
struct lost_range {
	enum tree_id tree;
	struct bpos first, last;
};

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
	bool quiet;	      /* what is found now only follows from what was mended before */
	uint32_t quiet_trees; /* the same, for derived trees */
	unsigned trans_flags; /* TRANS_NO_TRIGGERS until the derived trees are right */
	uint64_t seed;	      /* random, so that no image can be made to fool a sum of hashes */

	const char *phase;
	uint64_t done, total, ticks;

	bool journal_damaged;
	ARRAY(struct lost_range) lost; /* by tree, then position */
	struct bucket_map buckets;
	uint64_t lost_windows; /* that were marked on no evidence but a count of blocks */

	/* Oldest first; the live one is last. A deleted snapshot is one until its reaping starts.
	 */
	ARRAY(struct view) views;
	uint64_t reaping; /* the ID of the snapshot that is being reaped, or 0 */

	ARRAY(struct damaged_file) damaged;
	ARRAY(struct foundling) orphans, guessed;
};

/* report.c */

/* Counts a finding and, unless it is a consequence of an earlier one, reports it. */
void check_problem(struct check *check, const char *kind, const char *format, ...) PRINTF_LIKE(3);

/* The same, for a key: the message is the key as dump prints it, and then `what`. */
void check_key_problem(struct check *check, const char *kind, enum tree_id tree,
		       const struct bkey *key, const char *what);

/* Both return -ECANCELED if the user wants to stop. check_tick() is for every small step. */
int check_progress(struct check *check);

static inline int check_tick(struct check *check)
{
	return ++check->ticks % 4096 ? 0 : check_progress(check);
}

/* The passes, in the order in which they run. */
int check_space(struct check *check);

/* backpointers.c: part of check_space(). */
int check_backpointers(struct check *check);
