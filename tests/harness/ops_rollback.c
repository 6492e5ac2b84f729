/* Rolling a subvolume back. */
#include <errno.h>

#include "tests/harness/places.h"

/* Where `name` can be in `dir`: a directory to go on in, unless it is for a stub, or a free place.
 */
static struct place find_room(struct run *run, struct target dir, const char *name, bool for_stub)
{
	struct place place = place_at(run, dir, name);

	for (unsigned suffix = 2;
	     place.child.inode && (for_stub || place.cover || !is_dir(&place.child)); suffix++) {
		struct name other;

		snprintf(other.text, sizeof(other.text), "%.*s-%u", COWFS_NAME_MAX - 11, name,
			 suffix);
		place = place_at(run, dir, other.text);
	}
	return place;
}

/* Makes in `tree` what is missing of the path that `old`, a directory or stub, has now. */
static size_t remake(struct run *run, struct model_tree *tree, struct target old)
{
	if (old.slot == old.tree->root)
		return tree->root;

	struct place was = place_of_directory(run, old);
	struct place place = find_room(run, target_at(tree, remake(run, tree, was.dir)),
				       was.name.text, was.cover);

	if (place.child.inode)
		return place.child.slot;

	struct cowfs_new_file file = { .mode = old.inode->attr.mode,
				       .uid = old.inode->attr.uid,
				       .gid = old.inode->attr.gid };
	struct cowfs_attr attr = new_attr(&file, &place.dir.inode->attr);
	size_t slot = was.cover ? tree_add_stub(tree, was.cover->id) : tree_add(tree, 0, &attr);

	if (was.cover)
		tree_edit(tree, slot)->identity = old.inode->identity;
	else
		inode_inherit_acl(tree_edit(tree, slot), place.dir.inode, 0);
	refuse_if(run, place.dir.inode->attr.flags & COWFS_IMMUTABLE, EPERM);
	attach(&place, slot);
	return slot;
}

/* Nested subvolumes stay, over the stubs that they had. Missing ones are made, oldest first. */
static void keep_nested(struct run *run, struct model_tree *tree, struct model_tree *live)
{
	ARRAY(struct target) missing = { 0 };

	for (size_t slot = 0, stub; slot < live->slots.count; slot++) {
		struct target old = target_at(live, slot);
		size_t at = 0;

		if (!live->slots.items[slot].cover)
			continue;
		if (tree_find_same(tree, old.inode, &stub)) {
			refuse_if(run, has_entries(tree_inode(tree, stub)), EBUSY);
			tree->slots.items[stub].cover = live->slots.items[slot].cover;
			continue;
		}
		while (at < missing.count &&
		       missing.items[at].inode->identity < old.inode->identity)
			at++;
		list_insert(&missing, at, old);
	}
	for (size_t i = 0; i < missing.count; i++)
		remake(run, tree, missing.items[i]);
	free(missing.items);
}

/* A held file that has no name in the snapshot may be gone, or stay until it is released. */
static void release_missing(struct run *run, const struct model_tree *live)
{
	for (size_t i = run->holds.count; i--;) {
		cowfs_node node = run->holds.items[i];

		if (cowfs_view(node) != cowfs_view(tree_node(live)) || tree_find(live, node, 0))
			continue;
		answered(run, cowfs_release(run->mount.fs, node));
		list_remove(&run->holds, i);
	}
}

/* Gives `live` the inodes of `tree`, which is freed. */
static void replace(struct run *run, struct model_tree *live, struct model_tree *tree)
{
	cowfs_node root = tree_node(live);
	bool certain = !run_in_doubt(run);

	if (certain)
		pin_both_ways(run, live);
	SWAP(live->slots, tree->slots);
	SWAP(live->root, tree->root);
	SWAP(live->inodes, tree->inodes);
	tree_free(tree);
	live->slots.items[live->root].node = root;
	run->gone.node = 0;
	if (certain) {
		learn_nodes(run, live, root);
		pin_both_ways(run, live);
	}
	release_missing(run, live);
}

void op_rollback(struct run *run)
{
	struct model_tree *snapshot = pick_view(run, true);
	struct model_tree *live = model_view(&run->model, snapshot->record.subvolume);

	if (!live || !trees_have_one_root(snapshot, live) ||
	    model_count(&run->model, true) > run->scenario.snapshots) {
		op_snapshot_create(run);
		return;
	}

	struct model_tree *tree = model_branch(snapshot, snapshot->root);
	struct cowfs_snapshot told;

	keep_nested(run, tree, live);
	refuse_if(run, run->read_only, EROFS);
	note("rollback %#" PRIx64 "@%.20s (%#" PRIx64 ")", tree_node(live),
	     TEXT(snapshot->snapshot->bytes), tree_node(snapshot));

	int ret = cowfs_rollback(run->mount.fs, tree_node(live), snapshot->snapshot->bytes, NULL,
				 &told);

	if (!changed_durably(run, ret)) {
		tree_free(tree);
		return;
	}

	struct model_tree *kept = add_snapshot(run, live, live->root, ret ? "" : told.name);

	if (!ret)
		learn_snapshot(run, kept, &told);
	replace(run, live, tree);
}
