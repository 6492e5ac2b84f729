/* Shorthand for the tests of subvolumes, clones and narrow snapshots. Each call must succeed. */
#pragma once

#include "tests/libcow/fixture.h"

/* Returns the snapshot's root. */
cowfs_node snapshot_of(cowfs_node node, const char *name);

cowfs_node subvolume_in(cowfs_node dir, const char *name);
cowfs_node clone_of(cowfs_node source, const char *name); /* in the root directory */

/* A file of so many blocks, all of that byte. */
cowfs_node file_in(cowfs_node dir, const char *name, unsigned blocks, uint8_t byte);

/* 0 if there is nothing at that relative path. */
cowfs_node node_under(cowfs_node dir, const char *path);

/* Lets the reaper finish, has fsck find nothing, and counts the blocks of data. */
int64_t settled_blocks(void);
