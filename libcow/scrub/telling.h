/* Telling the caller of a scrub a damaged path, if their permissions would let them find it. */
#pragma once

#include "libcow/scrub/scrub.h"

/* Where a view can be found. */
struct view_address {
	cowfs_node root;
	const char *path;     /* of that root, in the live tree; NULL if it is not in that */
	const char *snapshot; /* its name, or NULL for a subvolume */
};

/* `within` is a path from the view's root. Returns 0 or an error. */
int scrub_tell(const struct scrub *scrub, const struct view_address *view, const char *within);
