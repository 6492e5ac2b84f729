/*
 * The tree of snapshot IDs in memory: each branch, with the ID that it forks from.
 *
 * L1. Ancestry is on the path of every read, so it takes no lock. A branch does not change while
 *     a view descends from it. Whoever reads through a view that is gone gets a wrong answer, in
 *     finite time, and finds that out at the end of the call.
 * L2. Each branch also points to a farther ancestor, spaced as the digits of a skew binary
 *     number are, so that a chain of any length is crossed in a logarithmic number of steps.
 * L3. All else needs the lock of the view table.
 */
#pragma once

#include <stdatomic.h>

#include "base/memory.h"
#include "format/snapshot.h"

enum {
	BRANCHES_PER_PAGE = 1024
};

struct branch {
	_Atomic uint64_t fork, jump; /* IDs; both are 0 if it starts a family */
	_Atomic uint64_t root;	     /* 0 if the number is free */
	uint32_t depth;
	uint64_t next_inode, inode_limit; /* if it starts a family; under the table's inode lock */
};

struct fork {
	uint64_t id;
	uint32_t branch;
};

struct lineage {
	struct branch *_Atomic pages[BRANCH_NUMBERS / BRANCHES_PER_PAGE];
	ARRAY(struct fork) forks; /* in order */
};

void lineage_destroy(struct lineage *lineage);

/* NULL if there is no such branch. */
struct branch *lineage_branch(const struct lineage *lineage, uint32_t number);

/* The root of the ID's branch, or 0. */
uint64_t lineage_root(const struct lineage *lineage, uint64_t id);

/* The highest of `id` and its ancestors that is not above `limit`, or 0. */
uint64_t lineage_ancestor(const struct lineage *lineage, uint64_t id, uint64_t limit);

/* The ID before this one, or 0. */
uint64_t lineage_parent(const struct lineage *lineage, uint64_t id);

/* The nearest ID that both are or descend from, or 0. */
uint64_t lineage_common(const struct lineage *lineage, uint64_t a, uint64_t b);

/* The ID that the first keys of a branch have. */
static inline uint64_t branch_first_id(uint32_t number, bool starts_family)
{
	return snapshot_id(number, starts_family ? 1 : 2);
}

/* The lowest free number for a branch that forks from `fork`, or 0 if there is none. */
uint32_t lineage_free_number(const struct lineage *lineage, uint64_t fork);

/* After lineage_reserve(), lineage_add() cannot fail. The parent must be there. */
int lineage_reserve(struct lineage *lineage, uint32_t number);
void lineage_add(struct lineage *lineage, uint32_t number, const struct branch_value *value);
void lineage_remove(struct lineage *lineage, uint32_t number);

/* The first fork that is not below `from`, or NULL. */
const struct fork *lineage_next_fork(const struct lineage *lineage, struct fork from);

/* The highest ID of the same branch, up to `id`, that something forks from, or 0. */
uint64_t lineage_last_fork(const struct lineage *lineage, uint64_t id);
