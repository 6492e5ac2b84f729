/*
 * What a caller may reach, where the kernel cannot decide it.
 *
 * R1. Naming a snapshot is a shortcut past a file's ancestors, so it works only for a caller who
 *     could search all of them as they were in the snapshot.
 * R2. A narrow snapshot does not hold the directories above its root. If one of them was closed to
 *     anyone, the snapshot opens only for root, for who took it, and for the owner of its root.
 */
#pragma once

#include "libcow/cowfs.h"

/* The directories in a .cowfs. */
#define HIDDEN_SNAPSHOTS "snapshots"
#define HIDDEN_AT "at"

/* cowfs_access(), except that root may do anything. */
int caller_access(struct cowfs *fs, cowfs_node node, const struct cowfs_credentials *caller,
		  int wanted);

/*
 * 0 if the directories above `node`, up to and with `top`, all grant `wanted`. -EXDEV if `top`
 * is not among them. With a `top` of 0 it goes as far as there are any.
 */
int caller_access_above(struct cowfs *fs, cowfs_node node, cowfs_node top,
			const struct cowfs_credentials *caller, int wanted);

/* The same, whatever their permissions. */
int check_below(struct cowfs *fs, cowfs_node node, cowfs_node top);

/* cowfs_snapshot_resolve() under R1 and R2: -ENOENT if nothing is there, -EACCES if it is closed.
 */
int snapshot_enter(struct cowfs *fs, const struct cowfs_credentials *caller, cowfs_node node,
		   const char *rest, const char *name, struct cowfs_attr *attr);

/*
 * What DIR/.cowfs/snapshots/NAME shows. That is DIR, and `only` is empty, or else the one file
 * in DIR that the snapshot covers, and `only` is its name.
 */
int snapshot_show(struct cowfs *fs, const struct cowfs_credentials *caller, cowfs_node dir,
		  const char *name, struct cowfs_attr *attr, char only[COWFS_NAME_MAX + 1]);

/* The name of the snapshot that DIR/.cowfs/at/TIME shows. */
int snapshot_at(struct cowfs *fs, cowfs_node dir, const char *time, char name[COWFS_NAME_MAX + 1]);

/* R1 and R2 for a node in a snapshot: 0 or -EACCES. */
int snapshot_check_way_in(struct cowfs *fs, const struct cowfs_credentials *caller,
			  cowfs_node node);

/* R2 alone: 0 or -EACCES. */
int snapshot_check_shelter(struct cowfs *fs, const struct cowfs_credentials *caller,
			   const struct cowfs_snapshot *snapshot);

/* A live node's path from the root of its subvolume, as a snapshot's is. The caller frees it. */
int path_in_subvolume(struct cowfs *fs, cowfs_node node, char **path);

/* The way from `top` down to `path`: "" if they are the same, NULL if it is not below. */
const char *way_below(const char *path, const char *top);

/* Each records its message, and returns -ENOENT or -EROFS. */
int error_no_snapshot(const char *name);
int error_read_only_path(void);
