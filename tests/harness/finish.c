/* The end of a run: everything is deleted, view by view, and must leave nothing behind. */
#include <inttypes.h>
#include <sys/stat.h>

#include "format/reflink.h"
#include "tests/harness/devices.h"
#include "tests/harness/places.h"

static void empty_directory(struct run *run, struct model_tree *tree, size_t slot)
{
	struct cowfs *fs = run->mount.fs;

	while (tree_inode(tree, slot)->entries.count) {
		const struct model_name *entry = tree_inode(tree, slot)->entries.items;
		struct place place = place_at(run, target_at(tree, slot), entry->name->bytes);
		bool directory = is_dir(&place.child);

		if (place.cover) {
			must(cowfs_subvolume_delete(fs, tree_node(place.cover),
						    COWFS_DELETE_CONTENTS | COWFS_DELETE_NESTED));
		} else {
			empty_directory(run, tree, entry->slot);
			must((directory ? cowfs_rmdir : cowfs_unlink)(fs, place.dir.node,
								      place.name.text));
		}
		remove_name(run, &place);
	}
}

static void lift_protections(struct run *run, struct model_tree *tree)
{
	struct cowfs *fs = run->mount.fs;

	if (tree->record.held)
		must(cowfs_snapshot_hold(fs,
					 tree_node(model_view(&run->model, tree->record.subvolume)),
					 tree->snapshot->bytes, false));
	tree->record.held = false;
	tree->record.is_default = tree_node(tree) == COWFS_ROOT;
	for (size_t slot = 0; slot < tree->slots.count && !tree->snapshot; slot++) {
		struct target target = target_at(tree, slot);

		if (!target.node || !(target.inode->attr.flags & PROTECTED))
			continue;
		must(cowfs_setattr(fs, target.node, COWFS_SET_FLAGS, &(struct cowfs_attr){ 0 }));
		change_inode(&target)->attr.flags = 0;
	}
}

/* What is left of a chunk keeps all its stored blocks, which may be more than it has itself. */
static int add_excess(void *blocks, const struct bkey *key)
{
	if (key->type == KEY_REFLINK && bit_count(reflink_mask(key)) > extent_blocks(key->pos))
		*(int64_t *)blocks += bit_count(reflink_mask(key)) - extent_blocks(key->pos);
	return 0;
}

/* However little they share, the views cannot hold more than all their files do. */
static void require_no_surplus(struct run *run)
{
	int64_t blocks = 0;
	struct cowfs_attr attr;

	must(cowfs_reclaim(run->mount.fs, NULL, NULL));
	for (size_t i = 0; i < run->model.views.count; i++) {
		const struct model_tree *tree = run->model.views.items[i];

		if (tree->record.keeps_nameless)
			return;
		for (size_t slot = 0; slot < tree->slots.count; slot++) {
			if (!tree->slots.items[slot].node ||
			    !S_ISREG(tree_inode(tree, slot)->attr.mode))
				continue;
			must(cowfs_getattr(run->mount.fs, tree->slots.items[slot].node, &attr));
			blocks += (int64_t)(attr.blocks * 512 / BLOCK);
		}
	}
	must(btree_scan(&run->mount.fs->btree, TREE_EXTENTS, POS_MIN, POS_MAX, add_excess,
			&blocks));
	require(data_blocks(run) <= blocks,
		"%" PRId64 " blocks are in use, but the files have %" PRId64, data_blocks(run),
		blocks);
}

/* A full filesystem lets files go only once no snapshot has them. */
static void delete_everything(struct run *run)
{
	struct model_tree *top = model_top(&run->model);

	while (run->model.views.count > 1) {
		struct model_tree *tree =
			run->model.views
				.items[rng_between(&run->rng, 1, run->model.views.count - 1)];

		if (!run_is_full(run) && rng_one_in(&run->rng, 3)) {
			note("empty the top subvolume");
			empty_directory(run, top, top->root);
		} else if (tree->snapshot) {
			delete_snapshot(run, tree);
		} else {
			delete_subvolume(run, tree, COWFS_DELETE_CONTENTS | COWFS_DELETE_NESTED);
		}
		require_no_surplus(run);
		if (run->scenario.reshapes)
			run_verify(run);
	}
	note("delete what is left");
	empty_directory(run, top, top->root);
	if (run->top != COWFS_ROOT) {
		must(cowfs_rmdir(run->mount.fs, COWFS_ROOT, "work"));
		return;
	}

	const name_list *xattrs = &tree_inode(top, top->root)->xattrs;

	for (size_t i = 0; i < xattrs->count; i++)
		must(cowfs_removexattr(run->mount.fs, run->top, xattrs->items[i].name->bytes));
}

static int count_key(void *arg, const struct bkey *key)
{
	++*(unsigned *)arg;
	return 0;
}

static unsigned count_keys(struct cowfs *fs, enum tree_id tree)
{
	unsigned count = 0;

	must(btree_scan(&fs->btree, tree, POS_MIN, POS_MAX, count_key, &count));
	return count;
}

/* What is left is the root directory with its change, and its subvolume with its branches. */
static void require_no_keys(struct cowfs *fs)
{
	uint32_t branch = id_branch(view_table_slot(&fs->views, 0)->writer.id);
	const unsigned allowed[TREE_COUNT] = {
		[TREE_INODES] = 1,
		[TREE_CHANGES] = 1,
		[TREE_SUBVOLUMES] = 1,
		[TREE_SNAPSHOTS] = lineage_branch(&fs->views.lineage, branch)->depth + 1,
		[TREE_ALLOC] = UINT32_MAX,
		[TREE_LRU] = UINT32_MAX,
		[TREE_FREESPACE] = UINT32_MAX,
		[TREE_BACKPOINTERS] = UINT32_MAX,
	};

	for (enum tree_id tree = 0; tree < TREE_COUNT; tree++)
		require(count_keys(fs, tree) <= allowed[tree], "%u keys are left in the %s tree",
			count_keys(fs, tree), tree_name(tree));
}

void run_finish(struct run *run)
{
	note("the final comparison and check");
	run_verify(run);
	mount_tally(&run->mount);
	must(mount_close(&run->mount));
	run_forget_mount(run);
	devices_judge_return(run, run->disk, &run->scenario, &run->model, &run->rng, true);
	disk_check(run->disk, true);
	must(mount_open(&run->mount, run->disk, &run->scenario, false));
	run_verify(run);

	struct cowfs *fs = run->mount.fs;

	note("make all ready to be deleted");
	model_free(&run->step.before);
	run->step = (struct step){ 0 };
	if (run->checkpoint.exists)
		must(cowfs_checkpoint_discard(fs));
	if (run->scenario.spare_bytes)
		must(cowfs_unlink(fs, COWFS_ROOT, "ballast"));
	lift_quotas(run);
	delete_bookmarks(run);
	must(cowfs_subvolume_set_default(fs, COWFS_ROOT));
	for (size_t i = 0; i < run->model.views.count; i++)
		lift_protections(run, run->model.views.items[i]);
	delete_everything(run);
	must(cowfs_reclaim(fs, NULL, NULL));
	require(!data_blocks(run), "%" PRId64 " blocks are still in use", data_blocks(run));
	require_no_keys(fs);
	must(mount_close(&run->mount));
	disk_check(run->disk, false);
	sim_disk_free(run->disk);
	run_free(run);
}
