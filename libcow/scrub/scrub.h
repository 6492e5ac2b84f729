/*
 * A scrub: reading all that an open filesystem has on its device, while it is in use.
 *
 * It goes through the superblock, the nodes and the file data, mending what has a good copy and
 * noting what has none. Only then, and only if there is any, does it look for the paths that the
 * damage affects. It takes no file's lock, and holds up no change.
 */
#pragma once

#include "libcow/fs.h"

/* The range of a node that cannot be read. */
struct lost_range {
	enum tree_id tree;
	struct bpos first, last;
};

struct bad_blocks {
	struct bpos pos; /* of their extent */
	uint64_t mask;	 /* within its window */
};

struct scrub {
	struct cowfs *fs;
	const struct cowfs_scrub_options *options;
	struct cowfs_scrub_result *result;
	ARRAY(struct lost_range) lost;
	ARRAY(struct bad_blocks) bad;
	uint64_t bad_copies, mended_copies; /* in blocks, of file data that has a good one */
	int copies_error;		    /* that kept some copy from being verified */
	uint32_t only_members; /* if not 0, data with no copy on these is passed over */
	/* Columns that cannot be rebuilt, whose stripes are left as they are or were dissolved. */
	uint64_t broken_columns, renewed_columns;

	const char *phase;
	uint64_t done, total;
};

void scrub_begin_phase(struct scrub *scrub, const char *phase, uint64_t total);

/* Counts more work as done. -ECANCELED if the caller wants to stop. */
int scrub_advance(struct scrub *scrub, uint64_t amount);

/* btree_scan() of a whole tree, around its lost ranges. */
int scrub_scan(struct scrub *scrub, enum tree_id tree, btree_scan_fn *fn, void *arg);

/* Verifies the extents of all snapshot IDs and the shared ones, every copy once, and fills `bad`.
 */
int scrub_data(struct scrub *scrub);

/* The part of that for parity, and for the dead blocks in stripes. */
int scrub_stripes(struct scrub *scrub);

/* Adds to `bad` all references to these blocks of the shares from `first` to `last`. */
int scrub_trace_shares(struct scrub *scrub, uint64_t first, uint64_t last, uint64_t bad);

/* The same for the shares in lost nodes. */
int scrub_trace_lost_shares(struct scrub *scrub);

/* Reports the paths, in all views, that `lost` and `bad` affect. */
int scrub_name_damage(struct scrub *scrub);
