/* Operations on snapshots: of a subvolume, a directory or a file, alone or with those nested. */
#include <errno.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

enum {
	DELETED_TOGETHER_MAX = 4
};

/* A name in a subvolume, and the snapshot that has it, if any. */
struct named {
	struct model_tree *live, *snapshot;
	cowfs_node node; /* any in the subvolume */
	struct name name;
};

static struct named pick_named(struct run *run, struct model_tree *live, unsigned percent_taken)
{
	struct named named = { .live = live, .node = pick_in(run, live, 0).node };
	name_list taken = { 0 };

	for (size_t i = 0; i < run->model.views.count; i++)
		if (run->model.views.items[i]->record.subvolume == live->id)
			names_set(&taken, run->model.views.items[i]->snapshot->bytes, NULL, 0);
	named.name = pick_name(run, "", &taken, percent_taken);
	named.snapshot = model_snapshot(&run->model, live->id, named.name.text);
	names_free(&taken);
	refuse_if(run, run->read_only, EROFS);
	refuse_if(run, strlen(named.name.text) > COWFS_NAME_MAX, ENAMETOOLONG);
	return named;
}

static struct model_tree *subvolume_of(struct run *run, struct model_tree *tree)
{
	return model_view(&run->model, tree->record.subvolume) ?: tree;
}

static struct named pick_existing(struct run *run)
{
	struct named named = pick_named(run, subvolume_of(run, pick_view(run, true)), 95);

	refuse_if(run, !named.snapshot, ENOENT);
	return named;
}

struct model_tree *add_snapshot(struct run *run, const struct model_tree *live, size_t root,
				const char *name)
{
	struct model_tree *copy = model_branch(live, root);

	copy->snapshot = blob_new(name, strlen(name));
	copy->record.subvolume = live->id;
	copy->record.keeps_nameless = root == live->root && copy->inodes < live->inodes;
	model_add(&run->model, copy);
	if (!run_in_doubt(run))
		pin_copied(run, live, copy);
	return copy;
}

void learn_snapshot(struct run *run, struct model_tree *tree, const struct cowfs_snapshot *told)
{
	struct model_tree *live = subvolume_of(run, tree);

	require(!strcmp(told->name, tree->snapshot->bytes) && told->subvolume == tree_node(live),
		"it tells of another snapshot, %s", TEXT(told->name));
	require(follow_path(run, live, told->path).node == live->slots.items[tree->root].node,
		"it does not cover %s", TEXT(told->path));
	tree->path = blob_new(told->path, strlen(told->path));
	learn_nodes(run, tree, told->root);
}

/* Whether a subvolume below a directory has a snapshot of that name. */
static bool is_taken_below(struct run *run, struct model_tree *tree, size_t slot, const char *name)
{
	struct model_tree *cover = model_view(&run->model, tree->slots.items[slot].cover);
	const name_list *entries = &tree_inode(tree, slot)->entries;
	bool taken = cover &&
		(model_snapshot(&run->model, cover->id, name) ||
		 is_taken_below(run, cover, cover->root, name));

	for (size_t i = 0; i < entries->count && !taken; i++)
		taken = is_taken_below(run, tree, entries->items[i].slot, name);
	return taken;
}

static view_id take(struct run *run, struct target root,
		    const struct cowfs_snapshot_options *options, bool nested)
{
	struct model_tree *live = root.tree,
			  *copy = add_snapshot(run, live, root.slot, options->name);
	struct cowfs_snapshot told;

	copy->record.owner = options->owner;
	copy->record.automatic = options->automatic;
	for (size_t slot = 0; slot < copy->slots.count && options->recursive; slot++) {
		struct model_tree *cover = model_view(&run->model, live->slots.items[slot].cover);

		if (cover && tree_inode(copy, slot))
			copy->slots.items[slot].cover =
				take(run, target_at(cover, cover->root), options, true);
	}
	if (!run_in_doubt(run) &&
	    answered(run, cowfs_snapshot_find(run->mount.fs, root.node, options->name, &told))) {
		require(!told.within == !nested, "it is wrong about being within another");
		learn_snapshot(run, copy, &told);
	}
	return copy->id;
}

/* As often as not a whole subvolume, and otherwise mostly a directory. */
static struct target pick_root(struct run *run)
{
	struct target root = pick_to_change(run, rng_one_in(&run->rng, 3) ? S_IFREG : S_IFDIR);

	if (rng_one_in(&run->rng, run->scenario.reshapes ? 3 : 2))
		return target_at(root.tree, root.tree->root);
	return root;
}

void op_snapshot_create(struct run *run)
{
	if (model_count(&run->model, true) >= run->scenario.snapshots) {
		struct model_tree *victim = pick_view(run, true);

		if (victim->record.held)
			op_snapshot_hold(run);
		else
			delete_snapshot(run, victim);
		return;
	}

	struct target root = pick_root(run);
	struct named named = pick_named(run, subvolume_of(run, root.tree), 5);
	struct cowfs_snapshot_options options = { .name = named.name.text };

	options.recursive = rng_one_in(&run->rng, 3);
	options.automatic = rng_one_in(&run->rng, 4);
	options.owner = rng_below(&run->rng, USERS);
	refuse_if(run, !root.inode->attr.links, ENOENT);
	refuse_if(run,
		  named.snapshot ||
			  (options.recursive && !root.tree->snapshot &&
			   is_taken_below(run, root.tree, root.slot, options.name)),
		  EEXIST);
	note("snapshot create %#" PRIx64 "@%.20s%s", root.node, TEXT(options.name),
	     options.recursive ? ", recursive" : "");
	if (changed_durably(run,
			    cowfs_snapshot_create_with(run->mount.fs, root.node, &options, NULL)))
		take(run, root, &options, false);
}

static void delete_named(struct run *run, const struct named *named)
{
	refuse_if(run, named->snapshot && named->snapshot->record.held, EBUSY);
	note("snapshot delete %#" PRIx64 "@%.20s (%#" PRIx64 ")", named->node,
	     TEXT(named->name.text), named->snapshot ? tree_node(named->snapshot) : 0);

	int ret = cowfs_snapshot_delete(run->mount.fs, named->node, named->name.text);

	require(ret != -ENOSPC || run->expects_faults, "it must work however full the disk is");
	if (changed_durably(run, ret))
		remove_view(run, named->snapshot);
}

void delete_snapshot(struct run *run, struct model_tree *snapshot)
{
	struct named named = { .snapshot = snapshot,
			       .node = tree_node(subvolume_of(run, snapshot)) };

	snprintf(named.name.text, sizeof(named.name.text), "%s", snapshot->snapshot->bytes);
	refuse_if(run, run->read_only, EROFS);
	delete_named(run, &named);
}

void op_snapshot_delete(struct run *run)
{
	struct named named = pick_existing(run);

	delete_named(run, &named);
}

void op_snapshot_rename(struct run *run)
{
	struct named from = pick_existing(run), to = pick_named(run, from.live, 15);

	refuse_if(run, to.snapshot && to.snapshot != from.snapshot, EEXIST);
	note("snapshot rename %#" PRIx64 "@%.20s to %.20s", from.node, TEXT(from.name.text),
	     TEXT(to.name.text));
	if (!changed_durably(
		    run,
		    cowfs_snapshot_rename(run->mount.fs, from.node, from.name.text, to.name.text)))
		return;
	from.snapshot->record.automatic = false;
	blob_put(from.snapshot->snapshot);
	from.snapshot->snapshot = blob_new(to.name.text, strlen(to.name.text));
}

void op_snapshot_hold(struct run *run)
{
	struct named named = pick_existing(run);
	bool held = rng_one_in(&run->rng, 3);

	note("snapshot %s %#" PRIx64 "@%.20s", held ? "hold" : "release", named.node,
	     TEXT(named.name.text));
	if (changed_durably(run,
			    cowfs_snapshot_hold(run->mount.fs, named.node, named.name.text, held)))
		named.snapshot->record.held = held;
}

/* Returns how many: each at most once, and none that is held. */
static size_t pick_snapshots(struct run *run, cowfs_node nodes[DELETED_TOGETHER_MAX])
{
	size_t count = 0;

	for (uint64_t left = rng_between(&run->rng, 1, DELETED_TOGETHER_MAX); left; left--) {
		struct model_tree *tree = pick_view(run, true);
		bool usable = tree->snapshot && !tree->record.held;

		for (size_t i = 0; i < count; i++)
			usable &= model_view_of(&run->model, nodes[i]) != tree;
		if (usable)
			nodes[count++] = pick_in(run, tree, 0).node;
	}
	return count;
}

/* Asks first, while the reaper may still have other work, and then deletes them to see. */
void op_snapshot_frees(struct run *run)
{
	struct cowfs *fs = run->mount.fs;
	cowfs_node nodes[DELETED_TOGETHER_MAX];
	size_t count = pick_snapshots(run, nodes);
	struct cowfs_space frees;

	note("what would deleting %zu snapshots free", count);
	if (!count || run->read_only ||
	    !answered(run, cowfs_snapshot_frees(fs, nodes, count, NULL, NULL, &frees)) ||
	    run->has_company || run->expects_faults)
		return;
	must(cowfs_reclaim(fs, NULL, NULL));

	int64_t before = data_blocks(run);

	for (size_t i = 0; i < count; i++) {
		delete_snapshot(run, model_view_of(&run->model, nodes[i]));
		record_state(run);
	}
	op_reclaim(run);

	int64_t freed = before - data_blocks(run);

	require(freed * BLOCK == frees.data, "that freed %" PRId64 " blocks, not %" PRIu64, freed,
		frees.data / BLOCK);
	tally_add(TALLY_BLOCKS_FORETOLD, freed);
}
