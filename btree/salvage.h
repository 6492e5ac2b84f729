/*
 * Making damaged trees readable again, for fsck.
 *
 * S1. It runs between btree_init() and btree_replay(), and changes only memory. The first epoch
 *     writes the repaired structure.
 * S2. A leaf is kept as the last epoch left it or is reported as lost or doubted. No older
 *     version of it takes its place in silence.
 * S3. The alloc tree is not told: the caller makes it agree with the buckets that are reported.
 */
#pragma once

#include "btree/btree.h"

struct salvage_report {
	/* Damage, and what is done about it. `kind` is a fixed word. */
	void (*problem)(void *arg, const char *kind, const char *message);
	/* Follows its problem. The keys that the last epoch had in this range are gone. */
	void (*lost)(void *arg, enum tree_id tree, struct bpos first, struct bpos last);
	/* Optional. Likewise, for keys that are kept but may be older than the last epoch's. */
	void (*doubted)(void *arg, enum tree_id tree, struct bpos first, struct bpos last);
	/*
	 * Optional. Each bucket that the trees on disk use, or that was adopted. Those of replaced
	 * nodes come last, and the first epoch gives them up. Should one come twice, the first is
	 * right.
	 */
	void (*bucket)(void *arg, struct pointer bucket);
	void *arg;
};

/*
 * Reads every copy of every node. After success, all of every tree can be read; after
 * failure, the trees can only be destroyed.
 */
int btree_salvage(struct btree *btree, const struct salvage_report *report);
