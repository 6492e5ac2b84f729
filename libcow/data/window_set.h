/* The blocks of one file that wait in memory to be written, by window. */
#pragma once

#include "base/memory.h"
#include "format/geometry.h"

struct dirty_window {
	uint64_t index;
	uint64_t mask;
	uint8_t *blocks[WINDOW_BLOCKS]; /* those in the mask */
};

/* All zeros is an empty set. */
struct window_set {
	ARRAY(struct dirty_window *) windows; /* in order */
};

/* The first window at or after `index`, or NULL. */
struct dirty_window *window_set_next(const struct window_set *set, uint64_t index);
struct dirty_window *window_set_find(const struct window_set *set, uint64_t index);

/* Takes over a block that the set lacks, and returns its window. NULL if out of memory. */
struct dirty_window *window_set_add(struct window_set *set, uint64_t block_number, uint8_t *block);

/* Both free blocks, and return how many. */
unsigned dirty_window_clear(struct dirty_window *window);
uint64_t window_set_free(struct window_set *set);
