/* Walking all that one ID sees and that might be garbage, a transaction's worth at a time. */
#pragma once

#include "libcow/snapshot/witness.h"

struct cowfs;

struct sweep {
	struct cowfs *fs;
	uint64_t id;
	uint64_t keeper; /* the keys up to this ancestor are passed over */

	/* Runs one transaction, and returns its result. */
	int (*step)(struct sweep *sweep, trans_fn *fn, void *arg);
	/* Returns 0, an error, or 1 to be asked again in the next transaction. */
	int (*judge)(struct trans *trans, struct sweep *sweep, const struct layer *layer);
};

int sweep_range(struct sweep *sweep, const struct change_range *range);

/* Sweeps where the ID differs from an anchor's, or with an anchor of 0, all of a family. */
int sweep_against(struct sweep *sweep, uint64_t anchor, uint32_t family);

/* Sets the sweep's ID and keeper. */
void sweep_aim(struct sweep *sweep, const struct kin *kin, uint64_t id);

/* kin_anchor() for the sweep's ID. */
uint64_t sweep_anchor(const struct sweep *sweep, const struct kin *kin);

/*
 * A nearer anchor for a narrow snapshot that still has all its keys, and that `kin` ignores: the
 * next one with its root, provided that nothing has moved out of that in between. Else 0.
 */
int sweep_find_neighbour(struct cowfs *fs, const struct kin *kin, const struct view *view,
			 uint64_t *neighbour);
