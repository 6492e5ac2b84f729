/* Random arguments for operations: mostly sensible, sometimes wrong, and often at a boundary. */
#pragma once

#include "tests/harness/model.h"
#include "tests/support/rng.h"

struct run;

/* An inode of some view. `inode` is as it was when it was picked, until the model is edited. */
struct target {
	struct model_tree *tree;
	size_t slot;
	cowfs_node node;
	const struct model_inode *inode;
};

struct target target_at(struct model_tree *tree, size_t slot);

/* As tree_edit(), and it moves the ctime. */
struct model_inode *change_inode(const struct target *target);

/* A snapshot or a subvolume, as asked; the top one if there is no snapshot. */
struct model_tree *pick_view(struct run *run, bool snapshot);

/* `type` is the S_IFMT bits that are wanted, or 0. Now and then it is something else. */
struct target pick_to_read(struct run *run, uint32_t type);
/* Seldom in a snapshot. It expects EROFS where that is due. */
struct target pick_to_change(struct run *run, uint32_t type);
struct target pick_in(struct run *run, struct model_tree *tree, uint32_t type);

typedef bool inode_test_fn(const struct model_inode *inode);

/* Nine times in ten, the next inode of the same view that passes the test, if there is one. */
struct target prefer(struct run *run, struct target target, inode_test_fn *test);

struct name {
	char text[COWFS_NAME_MAX + 2];
};

/* Starts with `prefix`. It is one of `taken` with a chance of `percent_taken`. May be too long. */
struct name pick_name(struct run *run, const char *prefix, const name_list *taken,
		      unsigned percent_taken);

struct range {
	uint64_t offset, size;
};

#define PICKED_BYTES_MAX (600 * KIB)

uint64_t pick_offset(struct run *run, const struct target *file);
/* Its size is from 1 to PICKED_BYTES_MAX, and it ends within the largest file. */
struct range pick_range(struct run *run, const struct target *file);

/* PICKED_BYTES_MAX bytes that are hardly ever the same twice. None of them is zero. */
const char *pick_bytes(struct rng *rng);
