/*
 * The index on disk. See format/dedup.h for its keys.
 *
 * I1. It has an entry for one block of each window, its *anchor*. So a megabyte costs four
 *     inserts at random places, and the index takes about 1/3,000 of what it describes.
 * I2. Nothing that frees or overwrites data need know of it. An entry goes when its block gets a
 *     new one, when a search finds it wrong, or when a sweep finds the block gone. Adding entries
 *     sweeps four times as many, so the stale ones stay a small share.
 */
#pragma once

#include "libcow/cowfs.h"
#include "libcow/upkeep/piece.h"

enum {
	INDEX_FINDS_MAX = 8
};

struct anchor {
	struct dedup_entry entry;
	uint64_t mask; /* the blocks of its window that it stands for, whose older entries go */
};

/* Returns how many places it found. */
int index_find(struct cowfs *fs, uint64_t hash, struct block_place places[INDEX_FINDS_MAX]);

/* On a full filesystem it adds nothing. */
int index_add(struct cowfs *fs, const struct anchor *anchors, size_t count);
int index_forget(struct cowfs *fs, struct dedup_entry entry);

/* Removes all entries whose blocks are gone. `progress` may be NULL. */
int index_sweep(struct cowfs *fs, cowfs_progress_fn *progress, void *arg);
