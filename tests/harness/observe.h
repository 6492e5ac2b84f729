/* Reads a filesystem, through the public interface alone, into a model that can be compared. */
#pragma once

#include "tests/harness/model.h"

/* Snapshots whose names start so are another thread's, wherever they are. */
#define FOREIGN_PREFIX "foreign"

/* These return the library's errors, and fail outright if its answers contradict each other. */

/*
 * Reads the subvolume `top`, those in it and all their snapshots, and if asked to, the temporary
 * subvolumes too. Free the model even after an error.
 */
int observe(struct cowfs *fs, cowfs_node top, bool temporaries, struct model *found);

/* Adds to its tree a held node that may have lost its names, unless it is gone. */
int observe_held(struct cowfs *fs, cowfs_node node, struct model *found);

/* Finds out what cowfs calls the inodes of a tree, and what the stubs that it bares are like. */
int observe_nodes(struct cowfs *fs, struct model_tree *tree, cowfs_node root);

/* Lists `batch` entries at a time, resuming by cookie. `slot` holds each entry's node. */
int observe_entries(struct cowfs *fs, cowfs_node dir, size_t batch, name_list *entries);

/* Lists the names only. */
int observe_xattr_names(struct cowfs *fs, cowfs_node node, name_list *xattrs);

/* COWFS_XATTR_VALUE_MAX bytes or more, for the calling thread to read into. */
#define SCRATCH_BYTES (1280 * KIB)
char *scratch_buffer(void);
