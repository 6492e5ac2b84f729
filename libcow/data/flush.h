/*
 * Flushing: giving dirty blocks their place on the device, and committing keys for them.
 *
 * F1. A key is committed only after the data that it names was written.
 * F2. A window's extents and the size that covers them commit together, and a file's windows
 *     commit in order. So after a crash a file has no gap where data was written.
 * F3. Blocks of a nocow file may keep their places; see nocow/nocow.h. Its inode is committed all
 *     the same, so an fsync always has an entry to flush.
 */
#pragma once

#include "libcow/fs/vnode.h"

struct cowfs;

/* A file of up to this size is kept in its key. */
enum {
	INLINE_FILE_MAX = 2048
};

/*
 * Flushes the `writing` sets of claimed vnodes. `locked` says that the caller holds their locks.
 * A node that cannot be read strands the vnodes that need it, and is no failure. Any other
 * turns the filesystem read-only.
 */
int flush_vnodes(struct cowfs *fs, struct vnode *const *vnodes, size_t count, bool locked);
