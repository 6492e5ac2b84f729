/*
 * The kernel's names for files in snapshots.
 *
 * One directory of a snapshot is reached by several paths: /.cowfs/snapshots/s/a is also
 * /a/.cowfs/snapshots/s. The kernel allows a directory one parent, so each path gets an alias of
 * its own. Other files share one alias, and with it one page cache.
 *
 * A1. An alias lives exactly as long as the kernel counts lookups of it.
 * A2. Its address is its ID, so using one takes no lock.
 */
#pragma once

#include "libcow/cowfs.h"

struct alias {
	uint64_t parent; /* the ID it was found in; 0 unless it is a directory */
	cowfs_node node;
	uint64_t snapshot; /* a hash of the snapshot's name */
	uint64_t lookups;
};

/* Finds or adds the alias with the parent and node of `wanted`, and counts a lookup. */
struct alias *alias_get(const struct alias *wanted);

void alias_forget(struct alias *alias, uint64_t lookups);

/* Calls `fn`, with no lock held, for each alias of a snapshot. 0 or -ENOMEM. */
int aliases_for_snapshot(uint64_t snapshot, void (*fn)(const struct alias *alias));

void aliases_free_all(void);
