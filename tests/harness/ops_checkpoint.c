/* The checkpoint. Its model is a copy of the whole model. */
#include <errno.h>

#include "libcow/checkpoint/checkpoint.h"
#include "tests/harness/operations.h"
#include "tests/support/test_key.h"

/* The model as the next mount would find it. */
static struct model model_after_unmount(const struct model *model)
{
	struct run unmounted = { .model = model_copy(model) };

	run_forget_mount(&unmounted);
	return unmounted.model;
}

/* Returns whether it was done. What a fault cut short may be on the disk or not. */
static bool checkpoint_changed(struct run *run, int result)
{
	bool done = answered(run, result);

	run->checkpoint.unsure |= done || run->step.surprise;
	run->checkpoint.exists = cowfs_checkpoint_exists(run->mount.fs);
	return done;
}

/* Threads share one checkpoint, which none can model. fsck still checks it after each cut. */
static void contend(struct run *run, int result, int lost_race)
{
	answered(run, result == lost_race || result == -ENOSPC ? 0 : result);
}

/* It needs room for a second copy of the nodes. A full host would have failed the device. */
static bool lacks_room(struct run *run, int result)
{
	const struct btree *btree = &run->mount.fs->btree;

	run->step.bytes_wanted = btree->counters[COUNTER_NODE_BUCKETS] * BUCKET_BYTES;
	return result == -ENOSPC && !btree->journal.error && run_is_full(run);
}

void op_checkpoint_create(struct run *run)
{
	struct cowfs *fs = run->mount.fs;
	struct model before = model_after_unmount(&run->model);

	note("checkpoint create");

	int ret = cowfs_checkpoint_create(fs, NULL, NULL);

	refuse_if(run, run->read_only, EROFS);
	refuse_if(run, run->checkpoint.exists, EEXIST);
	if (ret == -EBUSY && sim_disk_parts(run->disk).spent) {
		note("it needs every device");
	} else if (run->has_company) {
		contend(run, ret == -EBUSY && run->scenario.spare_parts ? 0 : ret, -EEXIST);
	} else if (!lacks_room(run, ret)) {
		/* After a fault, it may be on the disk although the call failed. */
		if (!run->step.refusal_count)
			SWAP(run->checkpoint.model, before);
		if (checkpoint_changed(run, ret))
			promise_all_durable(run);
	}
	model_free(&before);
}

void op_checkpoint_discard(struct run *run)
{
	note("checkpoint discard");

	int ret = cowfs_checkpoint_discard(run->mount.fs);

	require(ret != -ENOSPC, "it must work however full the disk is");
	if (run->has_company) {
		contend(run, ret, -ENOENT);
		return;
	}
	refuse_if(run, run->read_only, EROFS);
	refuse_if(run, !run->checkpoint.exists, ENOENT);
	checkpoint_changed(run, ret);
}

static int rewind_disk(struct sim_disk *disk)
{
	struct device *device = sim_disk_open(disk, false);
	int ret = fs_rewind_device(
		device,
		&(struct cowfs_open_options){ .key = test_key(disk),
					      .degraded = sim_disk_is_degraded(disk) },
		NULL, NULL);

	device_close(device);
	return ret;
}

void op_checkpoint_rewind(struct run *run)
{
	bool kill = rng_one_in(&run->rng, 2);

	/* The inode numbers that it has received would be given to other files. */
	if (run->checkpoint.exists)
		replica_finish(run);
	if (!run->checkpoint.exists) {
		struct sim_disk *copy = sim_disk_clone(run->disk);

		note("rewind a copy, which has no checkpoint");
		refuse_if(run, true, ENOENT);
		answered(run, rewind_disk(copy));
		sim_disk_free(copy);
		return;
	}
	note("%s, and rewind to the checkpoint", kill ? "kill it" : "unmount");
	mount_tally(&run->mount);
	if (kill)
		mount_abandon(&run->mount);
	else
		must(mount_close(&run->mount));
	sim_disk_heal(run->disk);
	must(rewind_disk(run->disk));
	if (run->keeps_history)
		history_pin(&run->history, EVERY_NODE, true);
	model_free(&run->model);
	run->model = model_copy(&run->checkpoint.model);
	check_and_open(run);
	checkpoint_changed(run, 0);
	require(!run->checkpoint.exists, "the checkpoint is still there");
}

void checkpoint_judge(const struct run *run, struct cowfs *fs)
{
	bool exists = cowfs_checkpoint_exists(fs);

	require(run->has_company || run->checkpoint.unsure || exists == run->checkpoint.exists,
		"after a crash, the checkpoint is %s", exists ? "back" : "gone");
}

void checkpoint_judge_rewound(const struct run *run, struct sim_disk *disk,
			      const struct scenario *scenario)
{
	struct difference difference;
	struct mount mount;
	struct model found;
	int ret = run->has_company ? -ENOENT : rewind_disk(disk);

	if (ret == -ENOENT)
		return;
	must(ret);
	disk_check(disk, false);
	must(mount_open(&mount, disk, scenario, false));
	must(observe(mount.fs, run->top, true, &found));
	require(models_match(&run->checkpoint.model, &found, COMPARE_ALL, &difference),
		"after a crash and a rewind, %s", difference.text);
	model_free(&found);
	must(mount_close(&mount));
	tally_add(TALLY_CUTS_REWOUND, 1);
}
