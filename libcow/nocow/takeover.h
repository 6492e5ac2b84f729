/*
 * Making blocks bare where they lie, so that they can be overwritten.
 *
 * T1. It changes what no view reads. The live file gets a plain extent at the old place, and the
 *     key that a snapshot sees there is pointed to a copy, in the same transaction.
 * T2. The copy has a checksum, even if the block had none. A block that fails its own is not
 *     copied, so its damage stays known.
 */
#pragma once

#include "libcow/data/block_writer.h"
#include "libcow/nocow/nocow.h"

/* The copies of one window's held blocks. */
struct copied_window {
	uint64_t mask;
	struct pointer from[WINDOW_BLOCKS];
	const struct placed_block *to; /* in order */
};

struct takeover {
	struct cowfs *fs;
	struct nocow_window *const *plans;
	size_t count;
	struct copied_window *copies; /* one for each plan, or NULL if nothing is held */
	struct block_writer writer;
};

/* Writes the copies, so it may wait for the cleaner. takeover_end() is due even on failure. */
int takeover_begin(struct takeover *takeover, struct cowfs *fs, struct nocow_window *const *plans,
		   size_t count);

/* Needs the overwrite lock. Returns 1 if it changed keys, which are not yet durable. */
int takeover_commit(const struct takeover *takeover);

void takeover_end(struct takeover *takeover);
