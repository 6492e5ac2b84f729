/*
 * The routes of an interior node: a copy of its children's ranges and IDs that a descent reads
 * with no lock and no reference, so that threads do not fight over the top of a tree.
 *
 * U1. Routes are only hints. A node's range never changes, so a cached node that covers a position
 *     is the right one, however it was found.
 * U2. They never change once made. A descent that finds them stale replaces them, and the old
 *     ones outlive an RCU grace period.
 */
#pragma once

#include <urcu/list.h>

#include "format/bpos.h"

struct node;

struct routes {
	struct cds_list_head retired_link;
	size_t count;
	struct route {
		struct bpos max;
		uint64_t id;
	} to[];
};

/* Of an interior node that is locked. NULL if out of memory. */
struct routes *routes_new(const struct node *node);

/* The ID of the child that covered `pos`, or 0. Accepts NULL. */
uint64_t routes_find(const struct routes *routes, struct bpos pos);
