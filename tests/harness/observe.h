/* Reads a filesystem, through the public interface alone, into a model that can be compared. */
#pragma once

#include "tests/harness/model.h"

/* The part of a filesystem that a model stands for. Others may be at work on the rest. */
struct territory {
	cowfs_node root;
	char snapshot_prefix[16];
};

/* These return the library's errors, and fail outright if its answers contradict each other. */

/* Reads the live tree and the snapshots. Free the model even after an error. */
int observe(struct cowfs *fs, const struct territory *territory, struct model *found);

/* Adds to the live tree a held node that may have lost its names. */
int observe_held(struct cowfs *fs, cowfs_node node, struct model *found);

/* Lists `batch` entries at a time, resuming by cookie. `slot` holds each entry's node. */
int observe_entries(struct cowfs *fs, cowfs_node dir, size_t batch, name_list *entries);

/* Lists the names only. */
int observe_xattr_names(struct cowfs *fs, cowfs_node node, name_list *xattrs);

/* COWFS_XATTR_VALUE_MAX bytes or more, for the calling thread to read into. */
#define SCRATCH_BYTES (1280 * KIB)
char *scratch_buffer(void);
