/* Operations on the filesystem as a whole: snapshots, syncing and mounting it again. */
#include <errno.h>
#include <inttypes.h>

#include "base/text.h"
#include "tests/harness/operations.h"

enum {
	WOUND_ENTRIES_MAX = 2048
};

static void promise_all_durable(struct run *run)
{
	run->step.pinned = EVERY_NODE;
	run->step.durable = run->step.succeeded = true;
}

static struct name pick_snapshot_name(struct run *run, unsigned percent_taken)
{
	name_list taken = { 0 };

	for (size_t view = 1; view < run->model.views.count; view++)
		names_set(&taken, run->model.views.items[view].snapshot->bytes, NULL, 0);

	struct name name = pick_name(run, run->territory.snapshot_prefix, &taken, percent_taken);

	names_free(&taken);
	refuse_if(run, run->read_only, EROFS);
	return name;
}

/* Asks what the snapshot calls the inode in `slot`, and all below it. */
static int learn_nodes(struct cowfs *fs, struct model_tree *tree, size_t slot, cowfs_node node)
{
	const name_list *entries = &tree_inode(tree, slot)->entries;
	int ret = 0;

	require(cowfs_in_snapshot(fs, node), "%#" PRIx64 " is not of a snapshot", node);
	tree->slots.items[slot].node = node;
	for (size_t i = 0; i < entries->count && !ret; i++) {
		struct cowfs_attr attr;

		ret = cowfs_lookup(fs, node, entries->items[i].name->bytes, &attr) ?:
			learn_nodes(fs, tree, entries->items[i].slot, attr.node);
	}
	return ret;
}

void op_snapshot_create(struct run *run)
{
	if (run->model.views.count > run->scenario.snapshots) {
		op_snapshot_delete(run);
		return;
	}

	struct cowfs *fs = run->mount.fs;
	struct name name = pick_snapshot_name(run, 5);
	struct cowfs_attr root;

	refuse_if(run, strlen(name.text) > COWFS_NAME_MAX, ENAMETOOLONG);
	refuse_if(run, model_find_snapshot(&run->model, name.text), EEXIST);
	note("snapshot create %.20s", TEXT(name.text));

	int ret = cowfs_snapshot_create(fs, COWFS_ROOT, name.text, NULL);

	if (!changed(run, ret))
		return;

	struct model_tree copy = tree_copy(model_live(&run->model));

	copy.snapshot = blob_new(name.text, strlen(name.text));
	tree_drop_orphans(&copy);
	for (size_t slot = 0; slot < copy.slots.count; slot++)
		copy.slots.items[slot].node = 0;
	if (!ret) {
		promise_all_durable(run);
		answered(run,
			 cowfs_snapshot_lookup(fs, run->territory.root, name.text, &root) ?:
				 learn_nodes(fs, &copy, ROOT_SLOT, root.node));
	}
	list_append(&run->model.views, copy);
}

void op_snapshot_delete(struct run *run)
{
	struct name name = pick_snapshot_name(run, 95);
	size_t view = model_find_snapshot(&run->model, name.text);

	refuse_if(run, strlen(name.text) > COWFS_NAME_MAX, ENAMETOOLONG);
	refuse_if(run, !view, ENOENT);
	note("snapshot delete %.20s", TEXT(name.text));

	int ret = cowfs_snapshot_delete(run->mount.fs, COWFS_ROOT, name.text);

	require(ret != -ENOSPC || run->expects_faults, "it must work however full the disk is");
	if (!changed(run, ret))
		return;

	struct model_tree *tree = &run->model.views.items[view];

	if (!ret) {
		run->gone = (struct gone_node){ pick_in(run, tree, 0).node, ESTALE };
		run->step.durable = true;
	}
	tree_free(tree);
	list_remove(&run->model.views, view);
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
	if (answered(run, cowfs_reclaim(run->mount.fs, NULL, NULL)))
		promise_all_durable(run);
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

static void check_and_open(struct run *run)
{
	run_forget_holds(run);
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
	uint32_t flags = tree_inode(model_live(&run->model), ROOT_SLOT)->attr.flags;
	uint64_t left = mount_blocks_to_wrap(&run->mount), wanted = rng_below(&run->rng, 12);

	/* Where every flush is cut or made to fail, these would crowd out the rest. */
	if (run->keeps_history && !run->has_company)
		return;
	note("wind the journal on");
	for (uint64_t entries = MIN(left, WOUND_ENTRIES_MAX); entries && left > wanted; entries--) {
		struct cowfs_attr same = { .flags = flags };

		if (!changed(run,
			     cowfs_setattr(run->mount.fs, run->territory.root, COWFS_SET_FLAGS,
					   &same)))
			break;
		tree_edit(model_live(&run->model), ROOT_SLOT)->attr.ctime = time_now();
		must(cowfs_fsync(run->mount.fs, run->territory.root));
		left = MIN(left, mount_blocks_to_wrap(&run->mount));
	}
}
