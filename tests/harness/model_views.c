/* The subvolumes and snapshots of a model, and how they hang together. */
#include <stdlib.h>
#include <string.h>

#include "tests/harness/model.h"

size_t model_index(const struct model *model, view_id id)
{
	size_t index = 0;

	while (index < model->views.count && model->views.items[index]->id != id)
		index++;
	return index;
}

struct model_tree *model_view(const struct model *model, view_id id)
{
	size_t index = model_index(model, id);

	return index < model->views.count ? model->views.items[index] : NULL;
}

struct model_tree *model_view_of(const struct model *model, cowfs_node node)
{
	for (size_t i = 0; i < model->views.count; i++) {
		struct model_tree *tree = model->views.items[i];

		if (tree_node(tree) && cowfs_view(tree_node(tree)) == cowfs_view(node))
			return tree;
	}
	return NULL;
}

struct model_tree *model_snapshot(const struct model *model, view_id subvolume, const char *name)
{
	for (size_t i = 0; i < model->views.count; i++) {
		struct model_tree *tree = model->views.items[i];

		if (tree->record.subvolume == subvolume && !strcmp(tree->snapshot->bytes, name))
			return tree;
	}
	return NULL;
}

struct model_tree *model_holder(const struct model *model, const struct model_tree *tree,
				size_t *stub)
{
	for (size_t i = 0; i < model->views.count; i++) {
		struct model_tree *holder = model->views.items[i];

		for (*stub = 0; *stub < holder->slots.count; ++*stub)
			if (holder->slots.items[*stub].cover == tree->id)
				return holder;
	}
	return NULL;
}

size_t model_count(const struct model *model, bool snapshots)
{
	size_t count = 0;

	for (size_t i = 0; i < model->views.count; i++)
		count += !model->views.items[i]->snapshot != snapshots;
	return count;
}

const struct model_tree *model_outermost(const struct model *model, const struct model_tree *tree)
{
	size_t stub;
	const struct model_tree *holder = tree->snapshot ? NULL : model_holder(model, tree, &stub);

	return holder ? model_outermost(model, holder) : tree;
}

bool model_belongs(const struct model *model, const struct model_tree *tree, view_id subvolume)
{
	size_t stub;

	if (tree->snapshot)
		tree = model_view(model, tree->record.subvolume);
	while (tree && tree->id != subvolume)
		tree = model_holder(model, tree, &stub);
	return tree;
}

struct model_tree *model_branch(const struct model_tree *tree, size_t root)
{
	struct model_tree *copy = tree_copy(tree);

	blob_put(copy->snapshot);
	blob_put(copy->path);
	copy->snapshot = copy->path = NULL;
	copy->id = 0;
	copy->record = (struct model_record){ .created = time_now() };
	tree_narrow(copy, root);
	for (size_t slot = 0; slot < copy->slots.count; slot++)
		copy->slots.items[slot] =
			(struct model_slot){ .inode = copy->slots.items[slot].inode };
	return copy;
}

void model_add(struct model *model, struct model_tree *tree)
{
	size_t at = model->views.count;
	view_id highest = 0;

	for (size_t i = 0; i < model->views.count; i++)
		highest = MAX(highest, model->views.items[i]->id);
	tree->id = tree->id ?: highest + 1;
	if (tree->snapshot) {
		at = model_index(model, tree->record.subvolume) + 1;
		while (at < model->views.count && model->views.items[at]->snapshot &&
		       !time_before(tree->record.created, model->views.items[at]->record.created))
			at++;
	}
	list_insert(&model->views, at, tree);
}

/* A view that cannot outlive the one given, or 0. */
static view_id find_dependent(const struct model *model, const struct model_tree *tree)
{
	for (size_t i = 0; i < model->views.count; i++)
		if (model->views.items[i]->record.subvolume == tree->id)
			return model->views.items[i]->id;
	for (size_t slot = 0; slot < tree->slots.count && !tree->snapshot; slot++)
		if (tree->slots.items[slot].cover)
			return tree->slots.items[slot].cover;
	return 0;
}

void model_remove(struct model *model, view_id id)
{
	struct model_tree *tree = model_view(model, id);
	size_t stub;
	struct model_tree *holder = model_holder(model, tree, &stub);

	for (view_id dependent; (dependent = find_dependent(model, tree));)
		model_remove(model, dependent);
	if (holder)
		holder->slots.items[stub].cover = 0;
	list_remove(&model->views, model_index(model, id));
	tree_free(tree);
	for (size_t i = 0; i < model->views.count; i++)
		if (model->views.items[i]->record.origin == id)
			model->views.items[i]->record.origin = 0;
}

void model_drop_temporaries(struct model *model)
{
	for (size_t i = 0; i < model->views.count; i++) {
		if (model->views.items[i]->record.temporary) {
			model_remove(model, model->views.items[i]->id);
			i = 0;
		}
	}
}

static void inherit_identities(struct model_tree *found, size_t slot,
			       const struct model_tree *known, size_t known_slot)
{
	const struct model_inode *inode = tree_inode(known, known_slot);

	tree_edit(found, slot)->identity = inode->identity;
	for (size_t i = 0; i < inode->entries.count; i++)
		inherit_identities(found, tree_inode(found, slot)->entries.items[i].slot, known,
				   inode->entries.items[i].slot);
}

/* Held files that have lost their names are on no path. */
static void inherit_nameless(struct model_tree *found, const struct model_tree *known)
{
	for (size_t slot = 0; slot < found->slots.count; slot++) {
		if (tree_inode(found, slot)->attr.links)
			continue;

		const struct model_slot *twin = tree_find(known, found->slots.items[slot].node, 0);

		tree_edit(found, slot)->identity = twin->inode->identity;
	}
}

void model_inherit(struct model *found, const struct model *known)
{
	for (size_t i = 0; i < found->views.count; i++) {
		struct model_tree *tree = found->views.items[i];
		const struct model_tree *twin = known->views.items[i];

		tree->record.forked = twin->record.forked;
		tree->record.keeps_nameless = twin->record.keeps_nameless;
		inherit_identities(tree, tree->root, twin, twin->root);
		inherit_nameless(tree, twin);
	}
}

struct model model_copy(const struct model *model)
{
	struct model copy = { 0 };

	for (size_t view = 0; view < model->views.count; view++)
		list_append(&copy.views, tree_copy(model->views.items[view]));
	return copy;
}

void model_free(struct model *model)
{
	for (size_t view = 0; view < model->views.count; view++)
		tree_free(model->views.items[view]);
	free(model->views.items);
	*model = (struct model){ 0 };
}
