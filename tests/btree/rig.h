/*
 * The trees on a simulated disk, with the least that they need from above: a few key types and
 * an owner of the buckets. It records node buckets in the alloc tree, and reuses each as early
 * as the rules allow.
 *
 * Nothing here uses Criterion, so that threads and plain programs can. A failed check aborts.
 */
#pragma once

#include "btree/trans.h"
#include "tests/support/require.h"
#include "tests/support/sim_disk.h"

/*
 * A blob is any bytes. A reference is a uint64_t, whose trigger keeps a tally of the references
 * to each number at TALLY_POS(number). A tally's own trigger keeps COUNTER_INODES at how many
 * tallies there are, and a blob in MARK_TREE for each.
 */
#define KEY_BLOB KEY_INLINE_DATA
#define KEY_REFERENCE KEY_EXTENT
#define KEY_TALLY KEY_CHANGE
#define BLOB_TREE TREE_DEDUP
#define OTHER_TREE TREE_SWEEPS
#define TALLY_TREE TREE_CHANGES
#define MARK_TREE TREE_BACKPOINTERS
#define TALLY_POS(number) POS(0, number, 0)

enum {
	RIG_BUCKETS = 8192
};

struct rig_config {
	struct btree_tuning tuning;
	size_t cache_bytes; /* 0 is ample */
	unsigned buckets;   /* for nodes; 0 is ample */
};

struct rig {
	struct btree btree;
	struct rig_config config;
	struct sim_disk *disk;
	struct device *device;

	/* Optional steps of rig_open(). */
	int (*before_replay)(struct rig *rig);
	int (*after_replay)(struct rig *rig);

	/* What a superblock would hold. */
	uint8_t epoch[32 * KIB];
	size_t epoch_size;
	bool clean;

	pthread_mutex_t lock;
	uint64_t free_from[RIG_BUCKETS]; /* the entry that must be settled; UINT64_MAX if in use */
	int64_t claimed;
};

/* Empty trees on a new disk, open for writing. */
struct rig *rig_new(struct rig_config config);

/* A rig that is not open, for a disk that came from `origin`'s. It takes over the disk. */
struct rig *rig_for_disk(const struct rig *origin, struct sim_disk *disk);

/* Recovers, and leaves the trees in memory unless `writable`. rig_drop() is due even on failure. */
int rig_open(struct rig *rig, bool writable);

/* Lets go of the trees, as a killed process would. */
void rig_drop(struct rig *rig);

/* Shuts down cleanly. */
void rig_close(struct rig *rig);

/* The same, and opens again with nothing cached. */
void rig_reopen(struct rig *rig);

void rig_free(struct rig *rig);

/* Transactions of one key. */
int rig_put(struct rig *rig, enum tree_id tree, const struct bkey *key);
int rig_delete(struct rig *rig, enum tree_id tree, struct bpos pos);

/* Puts blobs that hold their own number at NTH(first) and the `count` - 1 positions after it. */
#define NTH(number) POS(7, number, 0)
void rig_fill(struct rig *rig, enum tree_id tree, uint64_t first, uint64_t count);

/* A value that is a uint64_t; 0 if there is no key. */
uint64_t key_number(const struct bkey *key);
int rig_get_number(struct rig *rig, enum tree_id tree, struct bpos pos, uint64_t *number);
