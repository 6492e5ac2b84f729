/* Renaming files, directories and subvolumes. */
#include <errno.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

/* Whether `dir` is what shows at `place`, or lies below it at any depth of subvolumes. */
static bool is_within(struct run *run, struct target dir, const struct place *place)
{
	if (!is_dir(&dir) || !is_dir(&place->child) || !dir.inode->attr.links)
		return false;

	const struct model_tree *tree = dir.tree;
	size_t slot = dir.slot;

	while (tree && (tree != place->child.tree || slot != place->child.slot)) {
		if (slot == tree->root)
			tree = model_holder(&run->model, tree, &slot);
		else
			slot = tree_inode(tree, slot)->parent;
	}
	return tree;
}

static bool is_same(const struct place *from, const struct place *to)
{
	return from->child.inode && from->child.tree == to->child.tree &&
		from->child.slot == to->child.slot;
}

static void expect_to_rename(struct run *run, struct place *from, struct place *to, unsigned flags)
{
	bool exchange = flags & COWFS_RENAME_EXCHANGE;

	refuse_if(run, flags & COWFS_RENAME_NOREPLACE && to->child.inode, EEXIST);
	if (is_same(from, to))
		return;
	expect_to_remove(run, from);
	expect_to_add(run, to);
	if (exchange || to->child.inode)
		expect_to_remove(run, to);
	if (from->dir.tree != to->dir.tree) {
		refuse_if(run,
			  !from->cover || exchange ||
				  model_outermost(&run->model, from->dir.tree) !=
					  model_outermost(&run->model, to->dir.tree),
			  EXDEV);
		refuse_if(run, to->child.inode, EEXIST);
		refuse_if(run,
			  from->cover && model_belongs(&run->model, to->dir.tree, from->cover->id),
			  EINVAL);
	}
	refuse_if(run, is_within(run, to->dir, from), EINVAL);
	refuse_if(run, exchange && is_within(run, from->dir, to), EINVAL);
	if (exchange || !to->child.inode)
		return;
	refuse_if(run, is_dir(&from->child) && !is_dir(&to->child), ENOTDIR);
	refuse_if(run, !is_dir(&from->child) && is_dir(&to->child), EISDIR);
	refuse_if(run, to->child.inode->entries.count, ENOTEMPTY);
	refuse_if(run, to->cover, EBUSY);
}

static void leave_whiteout(struct run *run, const struct place *place,
			   const struct cowfs_new_file *file)
{
	struct model_tree *tree = place->dir.tree;
	const struct model_inode *dir = tree_edit(tree, place->dir.slot);
	struct cowfs_attr attr = new_attr(file, &dir->attr);
	size_t slot = tree_add(tree, 0, &attr);

	inode_inherit_acl(tree_edit(tree, slot), dir, 0);
	attach(place, slot);
	if (!run_in_doubt(run))
		learn_nodes(run, tree, tree_node(tree));
}

static int call_rename(struct run *run, const struct place *from, const struct place *to,
		       unsigned flags, const struct cowfs_new_file *whiteout)
{
	if (whiteout)
		return cowfs_rename_whiteout(run->mount.fs, from->dir.node, from->name.text,
					     to->dir.node, to->name.text, flags, whiteout->uid,
					     whiteout->gid);
	return cowfs_rename(run->mount.fs, from->dir.node, from->name.text, to->dir.node,
			    to->name.text, flags);
}

static void rename_to(struct run *run, struct place from, struct target to_dir)
{
	static const unsigned choices[] = { 0, 0, 0, COWFS_RENAME_NOREPLACE,
					    COWFS_RENAME_EXCHANGE };
	unsigned flags = choices[rng_below(&run->rng, ARRAY_SIZE(choices))];
	bool exchange = flags & COWFS_RENAME_EXCHANGE;
	struct place to = pick_place(run, to_dir, exchange ? 95 : 35);
	struct cowfs_new_file whiteout = { .mode = S_IFCHR, .uid = 1, .gid = 2 };
	bool leaves = rng_one_in(&run->rng, 12) && from.dir.tree->inodes < run->scenario.inodes;
	bool synchronous = (from.dir.inode->attr.flags | to.dir.inode->attr.flags) &
		(COWFS_SYNC | COWFS_SYNC_NAMES);

	expect_to_rename(run, &from, &to, flags);
	refuse_if(run, leaves && exchange, EINVAL);
	refuse_if(run, leaves && from.dir.tree != to.dir.tree, EXDEV);
	note("rename " PLACE_FORMAT " (%#" PRIx64 ") to " PLACE_FORMAT " (%#" PRIx64
	     "), flags %u%s",
	     PLACE(from), place_shows(&from).node, PLACE(to), place_shows(&to).node, flags,
	     leaves ? ", leaving a whiteout" : "");

	int ret = call_rename(run, &from, &to, flags, leaves ? &whiteout : NULL);

	if (!changed(run, ret) || is_same(&from, &to))
		return;
	run->step.durable |= !ret && synchronous && from.dir.tree == to.dir.tree;
	detach(&from);
	if (exchange) {
		detach(&to);
		attach(&from, to.child.slot);
	} else if (to.child.inode) {
		remove_name(run, &to);
		run->step.pinned = from.child.node;
	}
	if (from.dir.tree == to.dir.tree) {
		attach(&to, from.child.slot);
	} else {
		tree_remove(from.dir.tree, from.child.slot);
		attach_view(&to, from.cover);
	}
	if (leaves)
		leave_whiteout(run, &from, &whiteout);
}

void op_rename(struct run *run)
{
	struct place from = pick_child(run, rng_one_in(&run->rng, 4));
	struct model_tree *tree = rng_one_in(&run->rng, 30) ? pick_view(run, false) : from.dir.tree;

	rename_to(run, from, rng_one_in(&run->rng, 3) ? from.dir : pick_in(run, tree, S_IFDIR));
}

void op_subvolume_move(struct run *run)
{
	struct place from = place_of_view(run, pick_view(run, false));

	if (from.cover)
		rename_to(run, from, pick_to_change(run, S_IFDIR));
	else
		op_rename(run);
}
