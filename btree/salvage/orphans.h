/*
 * Finding the leaves that were below lost interior nodes.
 *
 * With no parent to say how long a leaf is, it ends at its end mark, or before its first bset that
 * is newer than the last closed epoch or was undone by a rewind. Where the census cannot tell which
 * leaves are in use, the newest wins: no leaf is written over the range of another that is still
 * alive.
 */
#pragma once

#include "btree/salvage/outline.h"

struct orphan {
	struct span
		span; /* SPAN_LOST if it is damaged, which still shows that older ones are dead */
	uint8_t tree;
	bool certain; /* that its bucket is in use for a node */
	bool whole;   /* it is known to end where its chain of checksums does */
	bool superseded;
	uint64_t born, grown; /* the sequences of its first and last bset */
};

struct orphans {
	ARRAY(struct orphan) found;
};

/*
 * Finds the sound leaves that belong in the holes of `outlines`, one for each tree. They come
 * in order of tree and position, and do not overlap. The caller frees them, even on failure.
 */
int orphans_find(struct btree *btree, const struct outline *outlines, struct orphans *orphans);
