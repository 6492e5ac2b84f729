/* Operations on the filesystem as a whole: syncing, reaping and mounting it again. */
#include <errno.h>
#include <inttypes.h>

#include "tests/harness/devices.h"
#include "tests/harness/operations.h"

enum {
	WOUND_ENTRIES_MAX = 2048
};

void promise_all_durable(struct run *run)
{
	run->step.pinned = EVERY_NODE;
	run->step.durable = run->step.succeeded = true;
}

void op_sync(struct run *run)
{
	note("sync");
	if (answered(run, cowfs_sync(run->mount.fs)))
		promise_all_durable(run);
}

void op_reclaim(struct run *run)
{
	note("reclaim");
	if (!answered(run, cowfs_reclaim(run->mount.fs, NULL, NULL)))
		return;
	promise_all_durable(run);
	/* The reaper has nothing left to do, so fsck excuses no garbage now. */
	if (run->scenario.reshapes && !run->keeps_history) {
		struct sim_disk *copy = sim_disk_clone(run->disk);

		disk_check(copy, false);
		sim_disk_free(copy);
	}
}

static int stop_in_time(void *arg, const char *phase, uint64_t done, uint64_t total)
{
	uint64_t *calls_left = arg;

	return !(*calls_left)--;
}

/* Leaves the reaper in the middle of its work, for the next operations and cuts to find. */
void op_reap_a_little(struct run *run)
{
	uint64_t calls_left = rng_below(&run->rng, rng_one_in(&run->rng, 2) ? 8 : 40);

	note("reclaim, but stop after %" PRIu64 " steps", calls_left);

	int ret = cowfs_reclaim(run->mount.fs, stop_in_time, &calls_left);

	tally_add(TALLY_REAPS_STOPPED, ret == -ECANCELED);
	answered(run, ret == -ECANCELED ? 0 : ret);
}

void op_verify(struct run *run)
{
	if (run->expects_faults) {
		op_read(run);
		return;
	}
	note("verify");
	run_verify(run);
	run->step.succeeded = true;
}

void check_and_open(struct run *run)
{
	run_forget_mount(run);
	devices_replug(run->disk, &run->scenario, &run->rng);
	disk_check(run->disk, rng_one_in(&run->rng, 4));
	must(mount_open(&run->mount, run->disk, &run->scenario, false));
	/* Not always, so that operations meet cold caches too. */
	if (rng_one_in(&run->rng, 2))
		run_verify(run);
	promise_all_durable(run);
}

void op_remount(struct run *run)
{
	note("remount");
	mount_tally(&run->mount);
	must(mount_close(&run->mount));
	check_and_open(run);
}

/* Nothing is lost, but all since the last epoch has to come back from the journal. */
void op_replay(struct run *run)
{
	note("sync, kill and mount");
	must(cowfs_sync(run->mount.fs));
	mount_tally(&run->mount);
	mount_abandon(&run->mount);
	check_and_open(run);
}

/* Changes nothing, but brings the journal near its end, so that what follows straddles the wrap. */
void op_wind_journal(struct run *run)
{
	struct model_tree *top = model_top(&run->model);
	uint32_t flags = tree_inode(top, top->root)->attr.flags;
	uint64_t left = mount_blocks_to_wrap(&run->mount), wanted = rng_below(&run->rng, 12);

	/* Where every flush is cut or made to fail, these would crowd out the rest. */
	if (run->keeps_history && !run->has_company)
		return;
	note("wind the journal on");
	for (uint64_t entries = MIN(left, WOUND_ENTRIES_MAX); entries && left > wanted; entries--) {
		struct cowfs_attr same = { .flags = flags };

		if (!changed(run, cowfs_setattr(run->mount.fs, run->top, COWFS_SET_FLAGS, &same)))
			break;
		tree_edit(top, top->root)->attr.ctime = time_now();
		must(cowfs_fsync(run->mount.fs, run->top));
		left = MIN(left, mount_blocks_to_wrap(&run->mount));
	}
}
