/* The operations of a run. To add one, write it beside its kin and give it a row in the table. */
#pragma once

#include "tests/harness/pick.h"
#include "tests/harness/run.h"

/* ops_names.c */
operation_fn op_create, op_link, op_unlink, op_rmdir, op_lookup, op_readdir, op_readlink, op_parent,
	op_path;
/* ops_rename.c */
operation_fn op_rename, op_subvolume_move;
/* ops_contents.c */
operation_fn op_write, op_read, op_truncate, op_fallocate, op_seek, op_hold, op_release, op_fsync;
/* ops_reflinks.c */
operation_fn op_copy_range, op_clone_file;
/* ops_volumes.c */
operation_fn op_volume_create, op_discard;
/* ops_attributes.c */
operation_fn op_getattr, op_setattr, op_setflags, op_accessed, op_use_deleted, op_setxattr,
	op_getxattr, op_listxattr, op_removexattr;
/* ops_permissions.c */
operation_fn op_set_acl, op_remove_acl, op_access;
/* ops_properties.c */
operation_fn op_property_set, op_property_get, op_while_readonly;
/* ops_quotas.c */
operation_fn op_quota_set, op_quota_show, op_write_to_the_limit, lift_quotas;
/* ops_snapshots.c */
operation_fn op_snapshot_create, op_snapshot_delete, op_snapshot_rename, op_snapshot_hold,
	op_snapshot_frees;
/* ops_subvolumes.c */
operation_fn op_subvolume_create, op_subvolume_delete, op_set_default, op_clone, op_clone_temporary,
	op_promote;
/* ops_diff.c */
operation_fn op_diff;
/* ops_resolve.c */
operation_fn op_snapshot_resolve;
/* ops_rollback.c */
operation_fn op_rollback;
/* ops_restore.c */
operation_fn op_rollback_part, op_restore;
/* ops_purge.c */
operation_fn op_purge;
/* ops_send.c */
operation_fn op_send, op_bookmark, delete_bookmarks, replica_finish;
/* ops_checkpoint.c */
operation_fn op_checkpoint_create, op_checkpoint_discard, op_checkpoint_rewind;
/* ops_upkeep.c */
operation_fn op_write_again, op_dedup, op_defrag, op_usage, op_locate;
/* ops_reshape.c */
operation_fn op_reshape;
/* devices.c */
operation_fn op_device_dies, op_catch_up;
operation_fn op_stripe, op_dissolve;
/* ops_filesystem.c */
operation_fn op_sync, op_reclaim, op_reap_a_little, op_verify, op_remount, op_replay,
	op_wind_journal;

/* Gives the run a mix of its own, since a fault may need one operation rare and another common. */
void operations_weigh(struct run *run);
void operations_run_one(struct run *run);

/* Prints how often each one succeeded, and returns whether all have. */
bool operations_report(void);

/* For what a crash left: fails unless it has the checkpoint, or lacks it, as it may. */
void checkpoint_judge(const struct run *run, struct cowfs *fs);

/* If that disk has a checkpoint, rewinds it, and fails unless it is then the checkpoint's model. */
void checkpoint_judge_rewound(const struct run *run, struct sim_disk *disk,
			      const struct scenario *scenario);

/* Fails unless the library's attributes are those of the target. */
void require_attr(const struct target *target, const struct cowfs_attr *found);

void expect_regular(struct run *run, const struct target *file);

/* As change_inode(), and it moves the mtime too. */
struct model_inode *modify_file(const struct target *file);

/* Returns `written`, which may be less than `size` only after a fault or for want of space. */
uint64_t expect_all_written(struct run *run, uint64_t written, uint64_t size);

/* Most owners and groups are below this, so that they meet. */
#define USERS 5

/* Flags that forbid removing a name, and most changes to the inode. */
#define PROTECTED (COWFS_IMMUTABLE | COWFS_APPEND_ONLY)
