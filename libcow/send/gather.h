/*
 * Reading many short runs of a snapshot's files at once. One at a time, each small file would cost
 * a wait for the device; together, those that were written together are one transfer.
 */
#pragma once

#include "libcow/data/extents.h"
#include "libcow/operation.h"

struct gathered_run {
	struct window window;
	uint64_t run;
	uint8_t *to;
	size_t size;
};

struct gather {
	const struct reading *reading;
	uint8_t *buffer; /* a window's worth, aligned; it holds nothing between calls */
	struct gathered_run runs[WINDOW_BLOCKS];
	unsigned count, blocks;
	struct window_map map; /* of all their blocks, as if they were one window */
	uint64_t reuses;       /* the allocator's count, from before the first was looked up */
};

/*
 * Has the first `wanted->size` bytes of a run copied to `wanted->to`, by the next gather_finish()
 * at the latest. Its blocks are stored and not compressed, as `map` said when the count was
 * `reuses`.
 */
int gather_add(struct gather *gather, const struct gathered_run *wanted,
	       const struct window_map *map, uint64_t reuses);

int gather_finish(struct gather *gather);

/* Reads a run into the buffer, at once. A failure's message names the file. */
int gather_read_now(const struct gather *gather, struct window window, uint64_t run, size_t size);
