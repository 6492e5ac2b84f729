#include "tests/harness/run.h"

#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "base/random.h"
#include "tests/harness/operations.h"

/* An operation may find no space while this much more than its data is shown as available. */
#define NO_SPACE_MARGIN (2 * MIB)

static void enter_territory(struct run *run, const char *name)
{
	struct cowfs_attr dir = { .node = COWFS_ROOT };

	if (name)
		must(cowfs_create(run->mount.fs, COWFS_ROOT, name,
				  &(struct cowfs_new_file){ .mode = S_IFDIR | 0755 }, &dir));
	run->territory.root = dir.node;
	must(observe(run->mount.fs, &run->territory, &run->model));
	operations_weigh(run);
}

void run_start(struct run *run, const struct scenario *scenario, uint64_t seed)
{
	random_seed(seed);
	ticks_restart();
	*run = (struct run){ .scenario = *scenario,
			     .disk = disk_prepare(scenario),
			     .rng = rng_from_seed(seed) };
	must(mount_open(&run->mount, run->disk, scenario, false));
	enter_territory(run, scenario->spare_bytes ? "work" : NULL);
}

void run_join(struct run *run, const struct run *host, const char *name, uint64_t seed)
{
	*run = (struct run){ .scenario = host->scenario,
			     .disk = host->disk,
			     .mount = host->mount,
			     .rng = rng_from_seed(seed),
			     .stays_mounted = true,
			     .has_company = true };
	snprintf(run->territory.snapshot_prefix, sizeof(run->territory.snapshot_prefix), "%s.",
		 name);
	enter_territory(run, name);
}

void run_keep_history(struct run *run)
{
	must(cowfs_sync(run->mount.fs));
	run->keeps_history = true;
	history_clear(&run->history);
	history_record(&run->history, &run->model, EVERY_NODE);
}

void refuse_if(struct run *run, bool condition, int error)
{
	if (!condition)
		return;
	require(run->step.refusal_count < REFUSALS_MAX, "too many reasons to refuse");
	run->step.refusals[run->step.refusal_count++] = error;
}

static bool is_fault(const struct run *run, int error)
{
	return run->expects_faults &&
		(error == -EIO || error == -ENOMEM || error == -ENOSPC || error == -EROFS);
}

static bool is_expected(const struct step *step, int64_t result)
{
	for (size_t i = 0; i < step->refusal_count; i++)
		if (result == -step->refusals[i])
			return true;
	return false;
}

bool answered(struct run *run, int64_t result)
{
	struct step *step = &run->step;

	if (result >= 0 && !step->refusal_count)
		return step->succeeded = true;
	if (is_expected(step, result))
		tally_add(TALLY_REFUSALS, 1);
	else if (is_fault(run, (int)MIN(result, 0)))
		step->surprise = (int)result;
	else
		fail("it returned %" PRId64 " (%s), but the model expects: %s", result,
		     result < 0 ? cowfs_error_message((int)result) : "success",
		     strerror(step->refusal_count ? step->refusals[0] : 0));
	return false;
}

bool run_is_full(struct run *run)
{
	struct cowfs_status status;

	/* Others may have freed space since. */
	if (run->has_company)
		return run->scenario.spare_bytes;
	must(cowfs_status(run->mount.fs, &status));
	return status.available < run->step.bytes_wanted + NO_SPACE_MARGIN;
}

void doubt(struct run *run)
{
	model_free(&run->step.before);
	run->step.before = model_copy(&run->model);
}

bool changed(struct run *run, int64_t result)
{
	bool no_space = result == -ENOSPC && run_is_full(run);

	tally_add(TALLY_NO_SPACE, no_space);
	if (!no_space && answered(run, result))
		return true;
	/* Where faults are about, the lack of space may have been the host's. */
	if (run->step.refusal_count || !run->expects_faults)
		return false;
	doubt(run);
	return true;
}

void collect(struct run *run, size_t slot)
{
	struct model_tree *live = model_live(&run->model);
	cowfs_node node = live->slots.items[slot].node;

	for (size_t i = 0; i < run->holds.count; i++)
		if (run->holds.items[i] == node)
			return;
	if (tree_inode(live, slot)->attr.links)
		return;
	tree_remove(live, slot);
	if (!run_in_doubt(run))
		run->gone = (struct gone_node){ node, ENOENT };
}

void run_perform(struct run *run, operation_fn *operation)
{
	model_free(&run->step.before);
	run->step = (struct step){ 0 };
	tick();
	operation(run);
	if (run->keeps_history)
		history_record(&run->history, &run->model, run->step.pinned);
	if (run_in_doubt(run) && !run->expects_faults)
		must(run_resolve(run));
}

void run_step(struct run *run)
{
	run_perform(run, operations_run_one);
}

void run_acknowledge(struct run *run)
{
	if (run->step.durable)
		history_acknowledge(&run->history);
}

static int observe_all(struct run *run, struct model *found)
{
	int ret = observe(run->mount.fs, &run->territory, found);

	for (size_t i = 0; i < run->holds.count && !ret; i++)
		ret = observe_held(run->mount.fs, run->holds.items[i], found);
	tally_add(TALLY_COMPARISONS, 1);
	return ret;
}

int run_resolve(struct run *run)
{
	struct history step = { 0 };
	struct difference difference;
	struct model found;
	size_t lost;
	int ret = observe_all(run, &found);

	if (ret) {
		model_free(&found);
		return ret;
	}
	if (run_in_doubt(run))
		history_record(&step, &run->step.before, 0);
	history_record(&step, &run->model, 0);
	require(history_allows(&step, &found, &lost, &difference), "afterwards, %s",
		difference.text);
	history_clear(&step);
	model_free(&run->model);
	run->model = found;
	if (run->keeps_history)
		history_record(&run->history, &run->model, 0);
	return 0;
}

void run_verify(struct run *run)
{
	struct difference difference;
	struct model found;

	must(observe_all(run, &found));
	require(models_match(&run->model, &found, COMPARE_ALL, &difference), "%s", difference.text);
	model_free(&found);
}

void run_forget_holds(struct run *run)
{
	run->holds.count = 0;
	tree_drop_orphans(model_live(&run->model));
}

static void empty_directory(struct cowfs *fs, const struct model_tree *tree, size_t slot)
{
	const name_list *entries = &tree_inode(tree, slot)->entries;
	cowfs_node dir = tree->slots.items[slot].node;

	for (size_t i = 0; i < entries->count; i++) {
		const struct model_name *entry = &entries->items[i];

		if (S_ISDIR(tree_inode(tree, entry->slot)->attr.mode)) {
			empty_directory(fs, tree, entry->slot);
			must(cowfs_rmdir(fs, dir, entry->name->bytes));
		} else {
			must(cowfs_unlink(fs, dir, entry->name->bytes));
		}
	}
}

static void delete_everything(struct run *run)
{
	const struct model_tree *live = model_live(&run->model);
	struct cowfs *fs = run->mount.fs;

	note("delete everything");
	for (size_t view = 1; view < run->model.views.count; view++)
		must(cowfs_snapshot_delete(fs, COWFS_ROOT,
					   run->model.views.items[view].snapshot->bytes));
	for (size_t slot = 0; slot < live->slots.count; slot++)
		if (tree_inode(live, slot) && tree_inode(live, slot)->attr.flags)
			must(cowfs_setattr(fs, live->slots.items[slot].node, COWFS_SET_FLAGS,
					   &(struct cowfs_attr){ 0 }));
	while (run->holds.count)
		must(cowfs_release(fs, run->holds.items[--run->holds.count]));
	empty_directory(fs, live, ROOT_SLOT);
}

void run_finish(struct run *run)
{
	note("the final comparison and check");
	run_verify(run);
	mount_tally(&run->mount);
	must(mount_close(&run->mount));
	run_forget_holds(run);
	disk_check(run->disk, true);
	must(mount_open(&run->mount, run->disk, &run->scenario, false));
	run_verify(run);

	delete_everything(run);
	if (run->scenario.spare_bytes)
		must(cowfs_unlink(run->mount.fs, COWFS_ROOT, "ballast"));
	must(cowfs_reclaim(run->mount.fs, NULL, NULL));

	const _Atomic int64_t *counters = run->mount.fs->btree.counters;
	int64_t blocks = counters[COUNTER_DATA_BLOCKS] + counters[COUNTER_RESERVED_BLOCKS];

	require(!blocks, "%" PRId64 " blocks are still in use", blocks);
	must(mount_close(&run->mount));
	disk_check(run->disk, false);
	sim_disk_free(run->disk);
	run_free(run);
}

void run_free(struct run *run)
{
	model_free(&run->model);
	model_free(&run->step.before);
	history_clear(&run->history);
	free(run->holds.items);
}
