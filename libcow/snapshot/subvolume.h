/* What others need of subvolumes. The rest is in cowfs.h. */
#pragma once

#include "libcow/snapshot/update.h"

/* The root of the view that covers this directory, or 0. */
cowfs_node subvolume_covering(struct cowfs *fs, cowfs_node dir);

/* The directory that this root of a subvolume covers, or 0. */
cowfs_node subvolume_stub(struct cowfs *fs, cowfs_node root);

/* Under the admin lock: -EINVAL, with a message, unless `node` is the subvolume's root. */
int subvolume_check_root(const struct view_record *subvolume, cowfs_node node);

/* A number that no inode of the view's family ever had. */
int subvolume_new_inode(struct cowfs *fs, const struct view *view, uint64_t *number);

/*
 * Leaves the numbers up to `highest` to the sender of a stream, and a good many more for what it
 * will send later.
 */
int subvolume_yield_inodes(struct cowfs *fs, uint32_t family, uint64_t highest);

/* Makes a temporary clone, for one who has the admin lock and has frozen the views. */
int subvolume_clone_frozen(struct cowfs *fs, cowfs_node source, cowfs_node *root);

/* Marks in memory a subvolume, all in it and their snapshots as deleted. Needs the table's lock. */
int subvolume_delete_dependents(struct view_table *table, struct view_record *subvolume);

/* Deletes a subvolume that no frontend has seen, with its snapshots. */
int subvolume_delete_hidden(struct cowfs *fs, cowfs_node root);

/* Deletes the temporary subvolumes, when the filesystem is being closed. */
int subvolume_delete_temporary(struct cowfs *fs);

/* For cowfs_rmdir() and cowfs_rename(), which do not tell the observer. */
int subvolume_rmdir(struct cowfs *fs, cowfs_node root);
int subvolume_move(struct cowfs *fs, cowfs_node from_dir, const char *from_name, cowfs_node to_dir,
		   const char *to_name);

/* Completes a promotion that a crash cut short. The trees may still be in memory. */
int subvolume_resume_promotion(struct cowfs *fs);
