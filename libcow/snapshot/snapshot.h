/* The records of snapshots, as the reaper changes them. The rest is in cowfs.h. */
#pragma once

#include "format/snapshot.h"

struct cowfs;

#define SNAPSHOT_POS(id) POS(ROOT_SUBVOLUME, (id), 0)

/* Both update the tree and the table. The caller holds the table's admin lock. */
int snapshot_set_state(struct cowfs *fs, uint64_t id, enum snapshot_state state);
int snapshot_forget(struct cowfs *fs, uint64_t id);
