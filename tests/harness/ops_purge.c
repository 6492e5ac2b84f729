/* Purging a name from every view of a family. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "format/snapshot.h"
#include "tests/harness/places.h"

struct purge {
	struct run *run;
	struct model_tree *live;
	struct place place;
	ARRAY(struct model_tree *) family;
	ARRAY(struct target) doomed; /* in every view that has it */
	bool unclear;		     /* it meets a stub of which the model knows too little */
};

static bool is_doomed(const struct purge *purge, const struct model_tree *tree, size_t slot)
{
	for (size_t i = 0; i < purge->doomed.count; i++)
		if (purge->doomed.items[i].tree == tree && purge->doomed.items[i].slot == slot)
			return true;
	return false;
}

static void doom(struct purge *purge, struct model_tree *tree, size_t slot)
{
	const name_list *entries = &tree_inode(tree, slot)->entries;
	size_t same;

	if (is_doomed(purge, tree, slot))
		return;
	list_append(&purge->doomed, target_at(tree, slot));
	for (size_t i = 0; i < entries->count; i++)
		doom(purge, tree, entries->items[i].slot);
	for (size_t i = 0; i < purge->family.count; i++)
		if (tree_find_same(purge->family.items[i], tree_inode(tree, slot), &same))
			doom(purge, purge->family.items[i], same);
}

/* Whether anything is at the end of a path, which has a slash before each name. */
static bool doom_at(struct purge *purge, struct model_tree *tree, size_t slot, const char *path)
{
	while (*path) {
		size_t length = strcspn(++path, "/");
		struct name name = { { 0 } };

		memcpy(name.text, path, length);
		path += length;

		const struct model_name *entry =
			names_find(&tree_inode(tree, slot)->entries, name.text);

		if (!entry)
			return false;
		slot = entry->slot;
	}
	doom(purge, tree, slot);
	return true;
}

static bool lies_within(const char *path, const char *top)
{
	return !strncmp(path, top, strlen(top)) && strchr("/", path[strlen(top)]);
}

static bool doom_by_path(struct purge *purge, struct model_tree *tree, const char *path)
{
	const struct model_tree *subvolume =
		model_view(&purge->run->model, tree->record.subvolume) ?: tree;
	const char *top = tree->path && tree->path->size > 1 ? tree->path->bytes : "";

	if (!trees_have_one_root(subvolume, purge->live))
		return false;
	if (lies_within(top, path))
		return doom_at(purge, tree, tree->root, "");
	return lies_within(path, top) && doom_at(purge, tree, tree->root, path + strlen(top));
}

static void doom_by_directory(struct purge *purge, struct model_tree *tree, const char *path)
{
	const char *rest = strrchr(path, '/');
	size_t dir = purge->place.dir.slot, same;

	while (!tree_find_same(tree, tree_inode(purge->live, dir), &same)) {
		if (rest == path)
			return;
		dir = tree_inode(purge->live, dir)->parent;
		rest = memrchr(path, '/', rest - path);
	}
	doom_at(purge, tree, same, rest);
}

static char *path_of(const struct model_tree *tree, size_t dir, const char *rest)
{
	char *path;

	require(asprintf(&path, "/%s", rest) > 0, "out of memory");
	while (dir != tree->root) {
		size_t parent = tree_inode(tree, dir)->parent;
		const struct model_name *entry = tree_inode(tree, parent)->entries.items;
		char *below = path;

		while (entry->slot != dir)
			entry++;
		require(asprintf(&path, "/%s%s", entry->name->bytes, below) > 0, "out of memory");
		free(below);
		dir = parent;
	}
	return path;
}

static void find_doomed(struct purge *purge)
{
	struct run *run = purge->run;
	uint32_t family = inode_family(root_inode_of(run, purge->live));
	char *path = path_of(purge->live, purge->place.dir.slot, purge->place.name.text);

	for (size_t i = 0; i < run->model.views.count; i++)
		if (inode_family(root_inode_of(run, run->model.views.items[i])) == family)
			list_append(&purge->family, run->model.views.items[i]);
	for (size_t i = 0; i < purge->family.count; i++)
		if (!doom_by_path(purge, purge->family.items[i], path))
			doom_by_directory(purge, purge->family.items[i], path);
	free(path);
}

static bool loses_a_name(const struct purge *purge, const struct model_tree *tree, size_t dir)
{
	const name_list *entries = &tree_inode(tree, dir)->entries;

	for (size_t i = 0; i < entries->count; i++)
		if (is_doomed(purge, tree, entries->items[i].slot))
			return true;
	return false;
}

static void expect_refusals(struct purge *purge)
{
	bool busy = false, protected = false;

	for (size_t i = 0; i < purge->doomed.count; i++) {
		const struct target *file = &purge->doomed.items[i];
		const struct model_tree *tree = file->tree;

		purge->unclear |= tree->slots.items[file->slot].cover || file->inode->unseen;
		busy |= tree->snapshot ? tree->record.held : file->slot == tree->root;
		protected |= !tree->snapshot && file->inode->attr.links &&
			file->inode->attr.flags & PROTECTED;
	}
	for (size_t i = 0; i < purge->family.count; i++) {
		const struct model_tree *tree = purge->family.items[i];

		for (size_t dir = 0; dir < tree->slots.count && !tree->snapshot; dir++)
		protected |= tree_inode(tree, dir) &&
			tree_inode(tree, dir)->attr.flags & PROTECTED &&
			loses_a_name(purge, tree, dir);
	}
	refuse_if(purge->run, !purge->doomed.count, ENOENT);
	refuse_if(purge->run, busy, EBUSY);
	refuse_if(purge->run, protected, EPERM);
	refuse_if(purge->run, purge->run->read_only, EROFS);
}

static void remove_names(const struct purge *purge, struct model_tree *tree, size_t slot)
{
	struct model_inode *dir = tree_edit(tree, slot);

	for (size_t i = dir->entries.count; i-- > 0;) {
		const struct model_name *entry = &dir->entries.items[i];

		if (!is_doomed(purge, tree, entry->slot))
			continue;
		dir->attr.links -= S_ISDIR(tree_inode(tree, entry->slot)->attr.mode);
		names_remove(&dir->entries, entry->name->bytes);
	}
}

static void remove_doomed(struct purge *purge)
{
	struct run *run = purge->run;

	for (size_t i = 0; i < purge->family.count; i++) {
		struct model_tree *tree = purge->family.items[i];

		for (size_t slot = 0; slot < tree->slots.count; slot++)
			if (tree_inode(tree, slot) && loses_a_name(purge, tree, slot))
				remove_names(purge, tree, slot);
	}
	for (size_t i = 0; i < purge->doomed.count; i++)
		if (purge->doomed.items[i].slot != purge->doomed.items[i].tree->root)
			tree_remove(purge->doomed.items[i].tree, purge->doomed.items[i].slot);
	for (size_t i = 0; i < purge->family.count; i++)
		if (is_doomed(purge, purge->family.items[i], purge->family.items[i]->root))
			model_remove(&run->model, purge->family.items[i]->id);
	run->gone.node = 0;
}

void op_purge(struct run *run)
{
	struct purge purge = { .run = run, .live = pick_view(run, false) };
	struct target dir = prefer(run, pick_in(run, purge.live, S_IFDIR), has_entries);
	struct name name = pick_name(run, "", &dir.inode->entries, 70);
	struct cowfs_purge_options options = { .everywhere = true, .rest = name.text };

	if (!is_dir(&dir) || !dir.inode->attr.links || strlen(name.text) > COWFS_NAME_MAX)
		return;
	delete_bookmarks(run);
	/* What other threads' snapshots had at that path goes too, and the model lacks those. */
	if (run->has_company &&
	    inode_family(root_inode_of(run, purge.live)) ==
		    inode_family(root_inode_of(run, model_top(&run->model))))
		return;
	purge.place = place_at(run, dir, name.text);
	find_doomed(&purge);
	expect_refusals(&purge);
	if (!purge.unclear) {
		note("purge " PLACE_FORMAT, PLACE(purge.place));

		int ret = cowfs_purge(run->mount.fs, dir.node, &options, NULL);

		require(ret != -ENOSPC || run->expects_faults,
			"it must work however full the disk is");
		/* Another thread may make or discard the checkpoint at any moment. */
		refuse_if(run, run->has_company ? ret == -EBUSY : run->checkpoint.exists, EBUSY);
		if (changed_durably(run, ret))
			remove_doomed(&purge);
	}
	free(purge.family.items);
	free(purge.doomed.items);
}
