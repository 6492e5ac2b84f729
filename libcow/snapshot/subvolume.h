/* The live subvolume: the view that writes go to, and its supply of inode numbers. */
#pragma once

#include "libcow/snapshot/view.h"

#define SUBVOLUME_POS POS(ROOT_SUBVOLUME, 0, 0)

struct cowfs;

struct subvolume {
	/*
	 * Every change holds it shared. The view changes only while it is held exclusively and no
	 * data is dirty, so writeback, which does not take it, may read the view too.
	 */
	pthread_rwlock_t freeze;
	struct view view;

	pthread_mutex_t inode_lock;
	uint64_t next_inode, inode_limit;
};

void subvolume_init(struct subvolume *subvolume);
int subvolume_load(struct cowfs *fs);

int subvolume_get(struct trans *trans, struct subvolume_value *value);
int subvolume_put(struct trans *trans, const struct subvolume_value *value);

/* Waits for changes in progress, holds off new ones, and commits all written data. */
int subvolume_freeze(struct cowfs *fs);

/* Due only after a subvolume_freeze() that succeeded. */
void subvolume_thaw(struct cowfs *fs);

/* A number that no inode ever had. */
int subvolume_new_inode(struct cowfs *fs, uint64_t *number);
