/* Where each view can be found, and who may be told of a path in it. */
#pragma once

#include "libcow/cowfs.h"

struct view_address {
	cowfs_node root;
	const char *path;     /* of that root, in the live tree; NULL if it is not in that */
	const char *snapshot; /* its name, or NULL for a subvolume */
};

/* Returns 0 to go on. It runs with no lock held. */
typedef int view_address_fn(void *arg, const struct view_address *view);

/* Lists each subvolume, and after it its snapshots. One that goes meanwhile is passed over. */
int address_list_views(struct cowfs *fs, view_address_fn *fn, void *arg);

/* A root that cannot be read is taken for a directory. */
bool address_is_snapshot_of_file(struct cowfs *fs, const struct view_address *view);

/*
 * 1 if a user, who may be NULL for root, could find a path by listing directories; 0 if not; or an
 * error. `within` starts at the root of the view, which must have a path.
 */
int address_may_know(struct cowfs *fs, const struct cowfs_credentials *who,
		     const struct view_address *view, const char *within);
