/*
 * How well the stored blocks of a window are protected. A file that shares blocks shares their
 * copies, so cp and dedup pass over those that have fewer than the file asks for.
 */
#pragma once

#include "format/property.h"
#include "libcow/data/extents.h"

struct cowfs;

/* As redundancy_copies() counts: the blocks in meant_for[n] are to survive n losses, or more. */
struct protection {
	uint64_t meant_for[COPIES_MAX];
};

int protection_find(struct trans *trans, const struct window_map *map,
		    struct protection *protection);

/* The same outside a transaction. */
int protection_read(struct cowfs *fs, const struct window_map *map, struct protection *protection);

/* How many losses the best protected of some blocks is to survive. */
unsigned protection_best(const struct protection *protection, uint64_t blocks);

/* How many losses new data is to survive that is written with these properties. */
unsigned protection_asked(const struct cowfs *fs, struct properties properties);
