/*
 * Making keys refer to *twins*: stored blocks elsewhere that are known to have the same bytes.
 *
 * Whatever else refers to a block that is given up goes over to its twin as well. So what was
 * shared stays shared, and the block is freed. That takes a transaction for each key; a crash
 * in between leaves both copies, each of them right.
 */
#pragma once

#include "libcow/upkeep/piece.h"

struct twin {
	struct block_place place;
	struct block_identity identity;
};

/* By block of a window. */
struct twins {
	uint64_t mask;
	struct twin of[WINDOW_BLOCKS];
};

/*
 * Shares the twins of the blocks in `mask`, and fills `links` for reflink_put_blocks(). -ESTALE if
 * one is no longer in its place.
 */
int twins_share(struct trans *trans, const struct twins *twins, uint64_t mask,
		struct window_map *links);

/* Has a sample's own keys refer to the twins, where neither has changed. Counts those blocks. */
int twins_adopt(struct cowfs *fs, const struct sample *sample, const struct twins *twins);

/* The same for all keys that still refer to the shared blocks which a window had, as `old` maps. */
int twins_spread(struct cowfs *fs, const struct window_map *old, const struct twins *twins);
