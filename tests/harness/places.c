#include "tests/harness/places.h"

#include <errno.h>
#include <sys/stat.h>

#include "libcow/operation.h"

uint64_t root_inode_of(struct run *run, const struct model_tree *tree)
{
	struct reading reading;

	must(reading_begin(&reading, run->mount.fs, tree_node(tree)));
	return reading.view.root;
}

bool is_dir(const struct target *target)
{
	return target->inode && S_ISDIR(target->inode->attr.mode);
}

bool has_entries(const struct model_inode *inode)
{
	return inode->entries.count;
}

struct place place_at(struct run *run, struct target dir, const char *name)
{
	const struct model_name *entry = names_find(&dir.inode->entries, name);
	struct place place = { .dir = dir };

	snprintf(place.name.text, sizeof(place.name.text), "%s", name);
	if (entry) {
		place.child = target_at(dir.tree, entry->slot);
		place.cover = model_view(&run->model, dir.tree->slots.items[entry->slot].cover);
	}
	return place;
}

struct place place_of_directory(struct run *run, struct target dir)
{
	struct target parent = target_at(dir.tree, dir.inode->parent);
	const struct model_name *entry = parent.inode->entries.items;

	while (entry->slot != dir.slot)
		entry++;
	return place_at(run, parent, entry->name->bytes);
}

struct place place_of_view(struct run *run, const struct model_tree *tree)
{
	size_t stub;
	struct model_tree *holder = model_holder(&run->model, tree, &stub);

	return holder ? place_of_directory(run, target_at(holder, stub)) : (struct place){ 0 };
}

struct target place_shows(const struct place *place)
{
	return place->cover ? target_at(place->cover, place->cover->root) : place->child;
}

struct place pick_place(struct run *run, struct target dir, unsigned percent_taken)
{
	struct name name = pick_name(run, "", &dir.inode->entries, percent_taken);

	refuse_if(run, !is_dir(&dir), ENOTDIR);
	refuse_if(run, strlen(name.text) > COWFS_NAME_MAX, ENAMETOOLONG);
	return place_at(run, dir, name.text);
}

struct place pick_child(struct run *run, bool directory)
{
	struct place place;

	for (int tries = 0; tries < 4; tries++) {
		run->step.refusal_count = 0;
		place = pick_place(run, prefer(run, pick_to_change(run, S_IFDIR), has_entries), 95);
		if (place.child.inode && is_dir(&place.child) == directory)
			break;
	}
	return place;
}

void expect_to_add(struct run *run, struct place *place)
{
	if (!place->child.inode && rng_one_in(&run->rng, 200)) {
		place->name = (struct name){ COWFS_RESERVED_NAME };
		refuse_if(run, true, EPERM);
	}
	refuse_if(run, !place->dir.inode->attr.links, ENOENT);
	refuse_if(run, place->dir.inode->attr.flags & COWFS_IMMUTABLE, EPERM);
}

void expect_to_remove(struct run *run, const struct place *place)
{
	uint32_t child_flags = place->child.inode ? place->child.inode->attr.flags : 0;

	refuse_if(run, !place->child.inode, ENOENT);
	refuse_if(run, (place->dir.inode->attr.flags | child_flags) & PROTECTED, EPERM);
}

void attach(const struct place *place, size_t slot)
{
	struct model_inode *dir = tree_edit(place->dir.tree, place->dir.slot);

	names_set(&dir->entries, place->name.text, NULL, slot);
	dir->attr.mtime = dir->attr.ctime = time_now();
	tree_edit(place->dir.tree, slot)->attr.ctime = time_now();
	if (S_ISDIR(tree_inode(place->dir.tree, slot)->attr.mode)) {
		dir->attr.links++;
		tree_edit(place->dir.tree, slot)->parent = place->dir.slot;
	}
}

void detach(const struct place *place)
{
	struct model_inode *dir = tree_edit(place->dir.tree, place->dir.slot);

	names_remove(&dir->entries, place->name.text);
	dir->attr.mtime = dir->attr.ctime = time_now();
	tree_edit(place->dir.tree, place->child.slot)->attr.ctime = time_now();
	dir->attr.links -= S_ISDIR(tree_inode(place->dir.tree, place->child.slot)->attr.mode);
}

void attach_view(const struct place *place, const struct model_tree *tree)
{
	attach(place, tree_add_stub(place->dir.tree, tree->id));
}

void remove_name(struct run *run, const struct place *place)
{
	struct model_inode *child = tree_edit(place->dir.tree, place->child.slot);

	detach(place);
	child->attr.links = S_ISDIR(child->attr.mode) ? 0 : child->attr.links - 1;
	collect(run, place->dir.tree, place->child.slot);
	if (place->cover)
		remove_view(run, place->cover);
}

struct cowfs_attr new_attr(const struct cowfs_new_file *file, const struct cowfs_attr *dir)
{
	struct cowfs_attr attr = { .mode = file->mode,
				   .links = S_ISDIR(file->mode) ? 2 : 1,
				   .uid = file->uid,
				   .gid = dir->mode & S_ISGID ? dir->gid : file->gid,
				   .rdev = file->rdev,
				   .size = file->target ? strlen(file->target) : 0,
				   .atime = time_now(),
				   .mtime = time_now(),
				   .ctime = time_now(),
				   .birth_time = time_now() };

	if (S_ISDIR(file->mode))
		attr.mode |= dir->mode & S_ISGID;
	if (S_ISDIR(file->mode) || S_ISREG(file->mode))
		attr.flags = dir->flags & (COWFS_NO_DUMP | COWFS_NO_ATIME | COWFS_SYNC);
	if (S_ISDIR(file->mode))
		attr.flags |= dir->flags & COWFS_SYNC_NAMES;
	return attr;
}

struct target follow_path(struct run *run, struct model_tree *tree, const char *path)
{
	struct blob *copy = blob_new(path, strlen(path));
	struct target at = target_at(tree, tree->root);
	char *rest = copy->bytes;

	require(*path == '/', "the path %s is not absolute", TEXT(path));
	for (const char *name; (name = strtok_r(rest, "/", &rest));) {
		struct place place = place_at(run, at, name);

		require(place.child.inode, "the path leads through %s, which is not there",
			TEXT(name));
		at = place_shows(&place);
	}
	blob_put(copy);
	return at;
}
