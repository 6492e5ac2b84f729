/* Operations on directories and the names in them. */
#include <errno.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "format/extent.h"
#include "tests/harness/places.h"

enum {
	NAMES_MAX = 3 /* of most files */
};

static struct cowfs_new_file pick_new_file(struct run *run, char target[COWFS_SYMLINK_MAX + 2])
{
	static const uint32_t special[] = { S_IFLNK, S_IFLNK, S_IFLNK, S_IFIFO,
					    S_IFCHR, S_IFBLK, S_IFSOCK };
	static const size_t long_targets[] = { INLINE_DATA_MAX, INLINE_DATA_MAX + 1,
					       COWFS_SYMLINK_MAX, COWFS_SYMLINK_MAX + 1 };
	struct rng *rng = &run->rng;
	uint64_t kind = rng_below(rng, 50), dirs = run->scenario.reshapes ? 25 : 13;
	uint32_t type = kind < ARRAY_SIZE(special) ? special[kind] :
		kind < dirs			   ? S_IFDIR :
						     S_IFREG;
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

void op_create(struct run *run)
{
	struct target dir = pick_to_change(run, S_IFDIR);

	if (dir.tree->inodes >= run->scenario.inodes) {
		run->step.refusal_count = 0;
		(rng_one_in(&run->rng, 4) ? op_rmdir : op_unlink)(run);
		return;
	}

	char target[COWFS_SYMLINK_MAX + 2];
	struct place place = pick_place(run, dir, 5);
	struct cowfs_new_file file = pick_new_file(run, target);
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

	/* Or every file would soon be within every narrow view's reach, and never go. */
	if (file.inode->attr.links >= NAMES_MAX && !rng_one_in(&run->rng, 20)) {
		run->step.refusal_count = 0;
		op_unlink(run);
		return;
	}

	struct model_tree *tree = rng_one_in(&run->rng, 30) ? pick_view(run, false) : file.tree;
	struct place place = pick_place(run, pick_in(run, tree, S_IFDIR), 5);
	struct cowfs_attr found;

	expect_to_add(run, &place);
	refuse_if(run, place.child.inode, EEXIST);
	refuse_if(run, is_dir(&file) || file.inode->attr.flags & PROTECTED, EPERM);
	refuse_if(run, !file.inode->attr.links, ENOENT);
	refuse_if(run, tree != file.tree, EXDEV);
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
	refuse_if(run, place.child.inode && has_entries(place_shows(&place).inode), ENOTEMPTY);
	if (place.cover && !place.cover->snapshot)
		expect_to_delete(run, place.cover, 0);
	note("rmdir " PLACE_FORMAT " (%#" PRIx64 ")", PLACE(place), place.child.node);
	if (changed(run, cowfs_rmdir(run->mount.fs, place.dir.node, place.name.text)))
		remove_name(run, &place);
}

void op_lookup(struct run *run)
{
	struct place place =
		pick_place(run, prefer(run, pick_to_read(run, S_IFDIR), has_entries), 80);
	struct cowfs_attr found;

	refuse_if(run, !place.child.inode, ENOENT);
	note("lookup " PLACE_FORMAT, PLACE(place));
	if (!answered(run, cowfs_lookup(run->mount.fs, place.dir.node, place.name.text, &found)))
		return;

	struct target shown = place_shows(&place);

	require_attr(&shown, &found);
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
	struct target dir = pick_to_read(run, S_IFDIR), parent = dir;
	cowfs_node found;

	if (!is_dir(&dir) || (dir.node == run->top && run->top != COWFS_ROOT))
		return;
	if (dir.slot != dir.tree->root && dir.inode->attr.links)
		parent = target_at(dir.tree, dir.inode->parent);
	else if (dir.slot == dir.tree->root && !dir.tree->snapshot &&
		 place_of_view(run, dir.tree).cover)
		parent = place_of_view(run, dir.tree).dir;
	refuse_if(run, !dir.inode->attr.links, ENOENT);
	note("parent of %#" PRIx64, dir.node);
	if (answered(run, cowfs_parent(run->mount.fs, dir.node, &found)))
		require(found == parent.node, "it is %#" PRIx64 ", not %#" PRIx64, found,
			parent.node);
}

/* Any of a file's paths will do, so the answer is followed through the model. */
void op_path(struct run *run)
{
	struct target target = pick_to_read(run, 0);
	struct model_tree *start =
		model_view(&run->model, model_outermost(&run->model, target.tree)->id);
	char *path;

	refuse_if(run, !target.inode->attr.links, ENOENT);
	note("path of %#" PRIx64, target.node);
	if (!answered(run, cowfs_path(run->mount.fs, target.node, &path)))
		return;

	bool starts_outside = tree_node(start) == run->top && run->top != COWFS_ROOT;

	require(follow_path(run, start, starts_outside ? strchr(path + 1, '/') ?: "/" : path)
				.node == target.node,
		"the path leads to another file");
	free(path);
}
