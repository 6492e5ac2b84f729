/* Operations on directories and the names in them. */
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/text.h"
#include "format/extent.h"
#include "tests/harness/operations.h"

/* A name in a directory, and what it leads to: `child.inode` is NULL if nothing. */
struct place {
	struct target dir, child;
	struct name name;
};

#define PLACE_FORMAT "%#" PRIx64 "/%.20s"
#define PLACE(place) (place).dir.node, TEXT((place).name.text)

static bool is_dir(const struct target *target)
{
	return target->inode && S_ISDIR(target->inode->attr.mode);
}

static bool has_entries(const struct model_inode *inode)
{
	return inode->entries.count;
}

static struct place pick_place(struct run *run, struct target dir, unsigned percent_taken)
{
	struct place place = { .dir = dir,
			       .name = pick_name(run, "", &dir.inode->entries, percent_taken) };
	const struct model_name *entry = names_find(&dir.inode->entries, place.name.text);

	if (entry)
		place.child = target_at(dir.tree, entry->slot);
	refuse_if(run, !is_dir(&dir), ENOTDIR);
	refuse_if(run, strlen(place.name.text) > COWFS_NAME_MAX, ENAMETOOLONG);
	return place;
}

/* Looks for a child that is, or is not, a directory, since most that are picked blindly fail. */
static struct place pick_child(struct run *run, bool directory)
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

static void expect_to_add(struct run *run, struct place *place)
{
	if (!place->child.inode && rng_one_in(&run->rng, 200)) {
		place->name = (struct name){ COWFS_RESERVED_NAME };
		refuse_if(run, true, EPERM);
	}
	refuse_if(run, !place->dir.inode->attr.links, ENOENT);
	refuse_if(run, place->dir.inode->attr.flags & COWFS_IMMUTABLE, EPERM);
}

static void expect_to_remove(struct run *run, const struct place *place)
{
	uint32_t child_flags = place->child.inode ? place->child.inode->attr.flags : 0;

	refuse_if(run, !place->child.inode, ENOENT);
	refuse_if(run, (place->dir.inode->attr.flags | child_flags) & PROTECTED, EPERM);
}

/* Enters a name. A directory's own link count is left to the caller. */
static void attach(const struct place *place, size_t slot)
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

static void detach(const struct place *place)
{
	struct model_inode *dir = tree_edit(place->dir.tree, place->dir.slot);

	names_remove(&dir->entries, place->name.text);
	dir->attr.mtime = dir->attr.ctime = time_now();
	tree_edit(place->dir.tree, place->child.slot)->attr.ctime = time_now();
	dir->attr.links -= S_ISDIR(tree_inode(place->dir.tree, place->child.slot)->attr.mode);
}

static void remove_name(struct run *run, const struct place *place)
{
	struct model_inode *child = tree_edit(place->dir.tree, place->child.slot);

	detach(place);
	child->attr.links = S_ISDIR(child->attr.mode) ? 0 : child->attr.links - 1;
	collect(run, place->child.slot);
}

static struct cowfs_new_file pick_new_file(struct rng *rng, char target[COWFS_SYMLINK_MAX + 2])
{
	static const uint32_t special[] = { S_IFLNK, S_IFLNK, S_IFLNK, S_IFIFO,
					    S_IFCHR, S_IFBLK, S_IFSOCK };
	static const size_t long_targets[] = { INLINE_DATA_MAX, INLINE_DATA_MAX + 1,
					       COWFS_SYMLINK_MAX, COWFS_SYMLINK_MAX + 1 };
	uint64_t kind = rng_below(rng, 50);
	uint32_t type = kind < ARRAY_SIZE(special) ? special[kind] : kind < 13 ? S_IFDIR : S_IFREG;
	struct cowfs_new_file file = { .mode = type | rng_below(rng, 010000) };

	file.umask = rng_below(rng, 0100);
	file.uid = rng_below(rng, USERS);
	file.gid = rng_below(rng, USERS);
	file.hold = type == S_IFREG && rng_one_in(rng, 20);
	if (type == S_IFCHR || type == S_IFBLK)
		file.rdev = makedev(kind, rng_below(rng, 1 << 20));
	if (type == S_IFLNK) {
		size_t length = rng_one_in(rng, 3) ?
			long_targets[rng_below(rng, ARRAY_SIZE(long_targets))] :
			rng_between(rng, 1, 100);

		memcpy(target, pick_bytes(rng), length);
		target[length] = '\0';
		file = (struct cowfs_new_file){ .mode = S_IFLNK | 0777, .target = target };
	}
	return file;
}

static struct cowfs_attr new_attr(const struct cowfs_new_file *file, const struct cowfs_attr *dir)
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
		attr.flags = dir->flags & (COWFS_NO_DUMP | COWFS_NO_ATIME);
	return attr;
}

void op_create(struct run *run)
{
	if (model_live(&run->model)->inodes >= run->scenario.inodes) {
		(rng_one_in(&run->rng, 4) ? op_rmdir : op_unlink)(run);
		return;
	}

	char target[COWFS_SYMLINK_MAX + 2];
	struct place place = pick_place(run, pick_to_change(run, S_IFDIR), 5);
	struct cowfs_new_file file = pick_new_file(&run->rng, target);
	struct cowfs_attr expected = new_attr(&file, &place.dir.inode->attr), found;

	expect_to_add(run, &place);
	refuse_if(run, place.child.inode, EEXIST);
	refuse_if(run, expected.size > COWFS_SYMLINK_MAX, ENAMETOOLONG);
	note("create " PLACE_FORMAT " mode %o%s", PLACE(place), file.mode,
	     file.hold ? ", held" : "");

	int ret = cowfs_create(run->mount.fs, place.dir.node, place.name.text, &file, &found);

	if (!changed(run, ret))
		return;

	struct target child = target_at(place.dir.tree,
					tree_add(place.dir.tree, ret ? 0 : found.node, &expected));

	if (file.target)
		tree_edit(child.tree, child.slot)->target = blob_new(target, expected.size);
	else
		inode_inherit_acl(tree_edit(child.tree, child.slot), place.dir.inode, file.umask);
	attach(&place, child.slot);
	if (!ret)
		require_attr(&child, &found);
	if (!ret && file.hold)
		list_append(&run->holds, found.node);
}

void op_link(struct run *run)
{
	struct target file = pick_to_change(run, rng_one_in(&run->rng, 4) ? 0 : S_IFREG);
	struct place place = pick_place(run, pick_in(run, file.tree, S_IFDIR), 5);
	struct cowfs_attr found;

	expect_to_add(run, &place);
	refuse_if(run, place.child.inode, EEXIST);
	refuse_if(run, is_dir(&file) || file.inode->attr.flags & PROTECTED, EPERM);
	refuse_if(run, !file.inode->attr.links, ENOENT);
	note("link %#" PRIx64 " as " PLACE_FORMAT, file.node, PLACE(place));

	int ret = cowfs_link(run->mount.fs, file.node, place.dir.node, place.name.text, &found);

	if (!changed(run, ret))
		return;
	tree_edit(file.tree, file.slot)->attr.links++;
	attach(&place, file.slot);
	file = target_at(file.tree, file.slot);
	if (!ret)
		require_attr(&file, &found);
}

void op_unlink(struct run *run)
{
	struct place place = pick_child(run, false);

	expect_to_remove(run, &place);
	refuse_if(run, is_dir(&place.child), EISDIR);
	note("unlink " PLACE_FORMAT " (%#" PRIx64 ")", PLACE(place), place.child.node);
	if (changed(run, cowfs_unlink(run->mount.fs, place.dir.node, place.name.text)))
		remove_name(run, &place);
}

void op_rmdir(struct run *run)
{
	struct place place = pick_child(run, true);

	expect_to_remove(run, &place);
	refuse_if(run, place.child.inode && !is_dir(&place.child), ENOTDIR);
	refuse_if(run, place.child.inode && place.child.inode->entries.count, ENOTEMPTY);
	note("rmdir " PLACE_FORMAT " (%#" PRIx64 ")", PLACE(place), place.child.node);
	if (changed(run, cowfs_rmdir(run->mount.fs, place.dir.node, place.name.text)))
		remove_name(run, &place);
}

/* Whether `dir` is `ancestor` or lies below it. */
static bool is_within(const struct target *dir, const struct target *ancestor)
{
	size_t slot = dir->slot;

	if (!is_dir(dir) || !is_dir(ancestor) || !dir->inode->attr.links)
		return false;
	while (slot != ancestor->slot && slot != ROOT_SLOT)
		slot = tree_inode(dir->tree, slot)->parent;
	return slot == ancestor->slot;
}

static void expect_to_rename(struct run *run, struct place *from, struct place *to, unsigned flags)
{
	bool exchange = flags & COWFS_RENAME_EXCHANGE;

	refuse_if(run, flags & COWFS_RENAME_NOREPLACE && to->child.inode, EEXIST);
	if (from->child.inode && from->child.inode == to->child.inode)
		return;
	expect_to_remove(run, from);
	expect_to_add(run, to);
	if (exchange || to->child.inode)
		expect_to_remove(run, to);
	refuse_if(run, is_within(&to->dir, &from->child), EINVAL);
	refuse_if(run, exchange && is_within(&from->dir, &to->child), EINVAL);
	if (exchange || !to->child.inode)
		return;
	refuse_if(run, is_dir(&from->child) && !is_dir(&to->child), ENOTDIR);
	refuse_if(run, !is_dir(&from->child) && is_dir(&to->child), EISDIR);
	refuse_if(run, to->child.inode->entries.count, ENOTEMPTY);
}

void op_rename(struct run *run)
{
	static const unsigned choices[] = { 0, 0, 0, COWFS_RENAME_NOREPLACE,
					    COWFS_RENAME_EXCHANGE };
	unsigned flags = choices[rng_below(&run->rng, ARRAY_SIZE(choices))];
	bool exchange = flags & COWFS_RENAME_EXCHANGE;
	struct place from = pick_child(run, rng_one_in(&run->rng, 4));
	struct target to_dir =
		rng_one_in(&run->rng, 3) ? from.dir : pick_in(run, from.dir.tree, S_IFDIR);
	struct place to = pick_place(run, to_dir, exchange ? 95 : 35);

	expect_to_rename(run, &from, &to, flags);
	note("rename " PLACE_FORMAT " (%#" PRIx64 ") to " PLACE_FORMAT " (%#" PRIx64 "), flags %u",
	     PLACE(from), from.child.node, PLACE(to), to.child.node, flags);
	if (!changed(run,
		     cowfs_rename(run->mount.fs, from.dir.node, from.name.text, to.dir.node,
				  to.name.text, flags)) ||
	    from.child.inode == to.child.inode)
		return;
	detach(&from);
	if (exchange) {
		detach(&to);
		attach(&from, to.child.slot);
	} else if (to.child.inode) {
		remove_name(run, &to);
		run->step.pinned = from.child.node;
	}
	attach(&to, from.child.slot);
}

void op_lookup(struct run *run)
{
	struct place place =
		pick_place(run, prefer(run, pick_to_read(run, S_IFDIR), has_entries), 80);
	struct cowfs_attr found;

	refuse_if(run, !place.child.inode, ENOENT);
	note("lookup " PLACE_FORMAT, PLACE(place));
	if (answered(run, cowfs_lookup(run->mount.fs, place.dir.node, place.name.text, &found)))
		require_attr(&place.child, &found);
}

void op_readdir(struct run *run)
{
	struct target dir = pick_to_read(run, S_IFDIR);
	size_t batch = rng_between(&run->rng, 1, 20);
	struct difference difference;
	name_list found = { 0 };

	refuse_if(run, !is_dir(&dir), ENOTDIR);
	note("readdir %#" PRIx64 ", %zu at a time", dir.node, batch);
	if (answered(run, observe_entries(run->mount.fs, dir.node, batch, &found)))
		require(lists_match(&dir.inode->entries, &found, &difference), "entries%s",
			difference.text);
	names_free(&found);
}

void op_readlink(struct run *run)
{
	struct target link = pick_to_read(run, S_IFLNK);
	char *found = scratch_buffer();

	refuse_if(run, !link.inode->target, EINVAL);
	note("readlink %#" PRIx64, link.node);

	int length = cowfs_readlink(run->mount.fs, link.node, found);

	if (answered(run, length))
		require((size_t)length == link.inode->target->size &&
				!strcmp(found, link.inode->target->bytes),
			"the target is wrong");
}

void op_parent(struct run *run)
{
	struct target dir = pick_to_read(run, S_IFDIR);
	cowfs_node found;

	if (!is_dir(&dir) || (dir.slot == ROOT_SLOT && run->territory.root != COWFS_ROOT))
		return;
	refuse_if(run, !dir.inode->attr.links, ENOENT);
	note("parent of %#" PRIx64, dir.node);
	if (answered(run, cowfs_parent(run->mount.fs, dir.node, &found)))
		require(found == dir.tree->slots.items[dir.inode->parent].node,
			"it is not %#" PRIx64, found);
}

/* Any of a file's paths will do, so the answer is followed through the model. */
void op_path(struct run *run)
{
	struct target target = pick_to_read(run, 0);
	size_t slot = ROOT_SLOT;
	char *path, *rest;

	refuse_if(run, !target.inode->attr.links, ENOENT);
	note("path of %#" PRIx64, target.node);
	if (!answered(run, cowfs_path(run->mount.fs, target.node, &path)))
		return;

	const char *name = strtok_r(path, "/", &rest);

	if (run->territory.root != COWFS_ROOT)
		name = strtok_r(NULL, "/", &rest);
	for (; name; name = strtok_r(NULL, "/", &rest)) {
		const struct model_name *entry =
			names_find(&tree_inode(target.tree, slot)->entries, name);

		require(entry, "the path leads through %s, which is not there", TEXT(name));
		slot = entry->slot;
	}
	require(slot == target.slot, "the path leads to another file");
	free(path);
}
