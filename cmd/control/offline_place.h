/* What place.h finds through the kernel, found in a filesystem that this process has open. */
#pragma once

#include <limits.h>

#include "libcow/cowfs.h"

struct offline_place {
	cowfs_node directory; /* the deepest on the path that exists */
	char way[PATH_MAX];   /* on from there; empty if that is the path itself */
};

/* As place_open(). A failure has a message. */
int offline_place_find(struct cowfs *fs, const char *path, bool follow,
		       struct offline_place *place);
