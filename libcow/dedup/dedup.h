/*
 * Dedup of data that is being written. A flush asks it about each window before writing that, and
 * puts reflinks for the blocks that have twins.
 *
 * Nothing that fails here fails the flush: the blocks are then written like any others. Twins that
 * are in the same batch are not stored yet, so both are written, and merged once it is committed.
 */
#pragma once

#include "format/property.h"
#include "libcow/dedup/match.h"

struct dirty_window;
struct vnode;

struct late_piece {
	struct piece piece;
	uint32_t realm;
};

/* One for each batch of a flush. It starts as all zeros. */
struct dedup_batch {
	struct matcher *matcher;
	cowfs_node node; /* the file whose realm the matcher is in */
	struct number_map unwritten;
	ARRAY(struct anchor) anchors;
	ARRAY(struct late_piece) late;
};

/* The twins of a window's blocks, to be released with free(); NULL if it has none. */
struct twins *dedup_find(struct cowfs *fs, struct dedup_batch *batch, cowfs_node node,
			 const struct dirty_window *window, struct properties properties);

/* Frees the batch, and if it was `committed`, first adds its windows to the index. */
void dedup_finish(struct dedup_batch *batch, bool committed);

/* Merges a stored piece with its twins, and indexes it. `sample` is room to read it into. */
int dedup_piece(struct matcher *matcher, struct sample *sample, struct piece piece,
		struct cowfs_upkeep_result *result);
