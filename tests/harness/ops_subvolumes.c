/* Operations on subvolumes: making, cloning, promoting and deleting them. */
#include <errno.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

#define DELETE_ALL (COWFS_DELETE_CONTENTS | COWFS_DELETE_NESTED)

static bool holds_files(const struct model_tree *tree)
{
	const name_list *entries = &tree_inode(tree, tree->root)->entries;
	bool any = false;

	for (size_t i = 0; i < entries->count; i++)
		any |= !tree->slots.items[entries->items[i].slot].cover;
	return any;
}

void expect_to_delete(struct run *run, const struct model_tree *subvolume, unsigned flags)
{
	bool has_contents = false, busy = false;

	for (size_t i = 0; i < run->model.views.count; i++) {
		const struct model_tree *tree = run->model.views.items[i];

		if (!model_belongs(&run->model, tree, subvolume->id))
			continue;
		has_contents |= tree->snapshot || holds_files(tree);
		busy |= tree->record.held || tree->record.is_default ||
			(tree != subvolume && !tree->snapshot && !(flags & COWFS_DELETE_NESTED));
	}
	refuse_if(run, has_contents && !(flags & COWFS_DELETE_CONTENTS), ENOTEMPTY);
	refuse_if(run, busy, EBUSY);
}

void delete_subvolume(struct run *run, struct model_tree *subvolume, unsigned flags)
{
	struct place place = place_of_view(run, subvolume);

	refuse_if(run, run->read_only, EROFS);
	expect_to_delete(run, subvolume, flags);
	if (place.cover)
		expect_to_remove(run, &place);
	note("subvolume delete %#" PRIx64 ", flags %u", tree_node(subvolume), flags);
	if (!changed_durably(run,
			     cowfs_subvolume_delete(run->mount.fs, tree_node(subvolume), flags)))
		return;
	if (place.cover)
		remove_name(run, &place);
	else
		remove_view(run, subvolume);
}

void op_subvolume_delete(struct run *run)
{
	struct model_tree *subvolume = pick_view(run, false);

	for (int tries = 0; tries < 3 && subvolume == model_top(&run->model); tries++)
		subvolume = pick_view(run, false);
	if (subvolume != model_top(&run->model))
		delete_subvolume(run, subvolume,
				 rng_one_in(&run->rng, 4) ? rng_below(&run->rng, DELETE_ALL) :
							    DELETE_ALL);
}

/* Where there are as many as the scenario allows, deletes one instead. */
static bool has_room(struct run *run)
{
	if (model_count(&run->model, false) <= run->scenario.subvolumes)
		return true;
	op_subvolume_delete(run);
	return false;
}

static struct place pick_new_place(struct run *run)
{
	struct place place = pick_place(run, pick_to_change(run, S_IFDIR), 5);

	expect_to_add(run, &place);
	refuse_if(run, place.child.inode, EEXIST);
	return place;
}

/* `told` is NULL after an error. */
static void add_nested(struct run *run, struct model_tree *tree, const struct place *place,
		       const struct cowfs_attr *told)
{
	model_add(&run->model, tree);
	attach_view(place, tree);
	if (!told)
		return;
	learn_nodes(run, tree, told->node);

	struct target root = target_at(tree, tree->root);

	if (!root.inode->unseen)
		require_attr(&root, told);
}

void op_subvolume_create(struct run *run)
{
	if (!has_room(run))
		return;

	struct place place = pick_new_place(run);
	struct cowfs_new_file file = { .mode = S_IFDIR | rng_below(&run->rng, 010000) };
	struct cowfs_attr found;

	file.umask = rng_below(&run->rng, 0100);
	file.uid = rng_below(&run->rng, USERS);
	file.gid = rng_below(&run->rng, USERS);
	note("subvolume create " PLACE_FORMAT, PLACE(place));

	int ret = cowfs_subvolume_create(run->mount.fs, place.dir.node, place.name.text, &file,
					 &found);

	if (!changed_durably(run, ret))
		return;

	struct cowfs_attr expected = new_attr(&file, &place.dir.inode->attr);
	struct model_tree *tree = tree_new();

	tree->record.created = time_now();
	tree->root = tree_add(tree, 0, &expected);
	inode_inherit_acl(tree_edit(tree, tree->root), place.dir.inode, file.umask);
	add_nested(run, tree, &place, ret ? NULL : &found);
}

static struct target pick_source(struct run *run)
{
	struct target source = pick_in(run, pick_view(run, rng_one_in(&run->rng, 2)), S_IFDIR);

	if (rng_one_in(&run->rng, 2))
		source = target_at(source.tree, source.tree->root);
	refuse_if(run, !is_dir(&source), ENOTDIR);
	refuse_if(run, !source.inode->attr.links, ENOENT);
	return source;
}

static struct model_tree *clone_of(struct run *run, const struct target *source)
{
	const struct model_tree *from = source->tree;
	struct model_tree *clone = model_branch(from, source->slot);

	clone->record.origin = from->snapshot ? from->record.subvolume : from->id;
	clone->record.forked = from->snapshot ? from->record.created : time_now();
	if (!from->snapshot && !run_in_doubt(run))
		pin_copied(run, from, clone);
	return clone;
}

void op_clone(struct run *run)
{
	if (!has_room(run))
		return;

	struct target source = pick_source(run);
	struct place place = pick_new_place(run);
	struct cowfs_attr found;

	note("clone %#" PRIx64 " as " PLACE_FORMAT, source.node, PLACE(place));

	int ret = cowfs_clone(run->mount.fs, source.node, place.dir.node, place.name.text, &found);

	if (changed_durably(run, ret))
		add_nested(run, clone_of(run, &source), &place, ret ? NULL : &found);
}

void op_clone_temporary(struct run *run)
{
	/* Nothing tells one thread's from another's. */
	if (run->has_company || !has_room(run))
		return;

	struct target source = pick_source(run);
	cowfs_node root;

	refuse_if(run, run->read_only, EROFS);
	note("temporary clone of %#" PRIx64, source.node);

	int ret = cowfs_clone_temporary(run->mount.fs, source.node, &root);

	if (!changed(run, ret))
		return;

	struct model_tree *clone = clone_of(run, &source);

	clone->record.temporary = true;
	model_add(&run->model, clone);
	if (!ret)
		learn_nodes(run, clone, root);
}

/* Mostly the top one, since the default cannot be deleted. */
void op_set_default(struct run *run)
{
	struct model *model = &run->model;
	struct model_tree *chosen =
		rng_one_in(&run->rng, 3) ? pick_view(run, false) : model_top(model);

	if (run->has_company)
		return;
	refuse_if(run, run->read_only, EROFS);
	refuse_if(run, model_outermost(model, chosen)->record.temporary, EINVAL);
	note("subvolume set-default %#" PRIx64, tree_node(chosen));

	int ret = cowfs_subvolume_set_default(run->mount.fs, tree_node(chosen));

	if (!changed_durably(run, ret))
		return;
	require(ret || cowfs_subvolume_default(run->mount.fs) == tree_node(chosen),
		"it is another");
	for (size_t i = 0; i < model->views.count; i++)
		model->views.items[i]->record.is_default = model->views.items[i] == chosen;
}

static bool is_adopted(const struct model *model, const struct model_tree *snapshot,
		       const struct model_tree *clone)
{
	return snapshot->snapshot && snapshot->record.subvolume == clone->record.origin &&
		!time_before(clone->record.forked, snapshot->record.created) &&
		(trees_have_one_root(clone, snapshot) ||
		 trees_have_one_root(clone, model_view(model, clone->record.origin)));
}

static void promote(struct model *model, struct model_tree *clone, struct model_tree *origin)
{
	for (size_t i = 0; i < model->views.count; i++) {
		struct model_tree *tree = model->views.items[i];

		if (!is_adopted(model, tree, clone))
			continue;
		list_remove(&model->views, i);
		tree->record.subvolume = clone->id;
		if (trees_have_one_root(tree, clone)) {
			blob_put(tree->path);
			tree->path = blob_new("/", 1);
		}
		model_add(model, tree);
		i = 0;
	}

	struct timespec forked = clone->record.forked;

	clone->record.forked = origin->record.forked;
	clone->record.origin = origin->record.origin;
	if (!origin->record.temporary) {
		origin->record.forked = forked;
		origin->record.origin = clone->id;
	}
}

void op_promote(struct run *run)
{
	struct model *model = &run->model;
	struct model_tree *clone = pick_view(run, false);

	delete_bookmarks(run);
	for (int tries = 0; tries < 3 && !clone->record.origin; tries++)
		clone = pick_view(run, false);

	struct model_tree *origin = model_view(model, clone->record.origin);

	/* Other threads' snapshots would come along. */
	if (run->has_company && origin == model_top(model))
		return;
	refuse_if(run, run->read_only, EROFS);
	refuse_if(run, !origin || model_outermost(model, origin) != model_outermost(model, clone),
		  EINVAL);
	for (size_t i = 0; i < model->views.count && !run->step.refusal_count; i++)
		refuse_if(run,
			  is_adopted(model, model->views.items[i], clone) &&
				  model_snapshot(model, clone->id,
						 model->views.items[i]->snapshot->bytes),
			  EEXIST);
	note("promote %#" PRIx64, tree_node(clone));
	if (changed_durably(run, cowfs_promote(run->mount.fs, tree_node(clone))))
		promote(model, clone, origin);
}
