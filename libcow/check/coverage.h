/*
 * Which views reach an inode. Only for those do its keys mean anything.
 *
 * A view that is not narrow reaches its whole family. For the others, this is found by walking
 * down from the root, for all the views of a scope at once. The filesystem itself climbs up from
 * the inode, so a mistake in either is noticed.
 */
#pragma once

#include "libcow/check/checker.h"

/* The eras in which an inode is reached, to be taken one by one. */
struct coverage {
	struct era family;
	const struct inode_era *next, *end;
};

struct coverage coverage_of(const struct check *check, uint64_t inode);
bool coverage_next(struct coverage *coverage, struct era *era);

/* Takes from an era the first part in which the inode is reached, and all before it. */
struct era coverage_take(const struct check *check, uint64_t inode, struct era *era);

/* Whether any or all of the views of an era reach the inode. */
bool coverage_touches(const struct check *check, uint64_t inode, struct era era);
bool coverage_spans(const struct check *check, uint64_t inode, struct era era);

/* For an inode that a repair makes. */
int coverage_add(struct check *check, uint64_t inode, struct era era);

/* Sorts a list, and joins the eras of an inode that meet within a scope. */
void inode_eras_join(const struct check *check, inode_eras *list);

/* In such a list, the index of the first era of the inode that ends after a view, or beyond. */
size_t inode_eras_seek(const inode_eras *list, uint64_t inode, uint32_t view);
