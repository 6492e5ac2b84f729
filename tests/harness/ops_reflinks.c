/* Operations that share blocks. To the model they are plain copies. */
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

static bool has_data(const struct model_inode *inode)
{
	return inode->blocks.count;
}

static struct target pick_source(struct run *run)
{
	struct target source = prefer(run, pick_to_read(run, S_IFREG), has_data);

	expect_regular(run, &source);
	return source;
}

static void read_model(const struct model_inode *file, char *buffer, struct range range)
{
	for (uint64_t at = range.offset, end = at + range.size, part; at < end; at += part) {
		part = MIN(end - at, BLOCK - at % BLOCK);
		buffer = mempcpy(buffer, file_block(file, at / BLOCK) + at % BLOCK, part);
	}
}

void op_copy_range(struct run *run)
{
	struct target source = pick_source(run), target = pick_to_change(run, S_IFREG);
	struct range from = pick_range(run, &source);
	uint64_t to = pick_range(run, &target).offset, size = source.inode->attr.size;
	uint32_t flags = target.inode->attr.flags;

	if (size && rng_one_in(&run->rng, 2))
		from.offset %= size;
	if (!rng_one_in(&run->rng, 4))
		to = to / BLOCK * BLOCK + from.offset % BLOCK;

	uint64_t wanted = from.size;

	from.size = MIN(from.size, size - MIN(size, from.offset));
	refuse_if(run, from.size && to == INT64_MAX, EFBIG);
	from.size = MIN(from.size, INT64_MAX - to);
	expect_regular(run, &target);
	refuse_if(run,
		  source.node == target.node &&
			  MAX(from.offset, to) - MIN(from.offset, to) < from.size,
		  EINVAL);
	refuse_if(run,
		  from.size &&
			  (flags & COWFS_IMMUTABLE ||
			   (flags & COWFS_APPEND_ONLY && to != target.inode->attr.size)),
		  EPERM);
	run->step.bytes_wanted = from.size;
	note("copy %" PRIu64 " bytes of %#" PRIx64 " at %" PRIu64 " to %#" PRIx64 " at %" PRIu64,
	     wanted, source.node, from.offset, target.node, to);

	int64_t copied =
		cowfs_copy_range(run->mount.fs, source.node, from.offset, target.node, to, wanted);

	if (!changed(run, copied))
		return;
	if (copied >= 0)
		from.size = expect_all_written(run, copied, from.size);
	if (!from.size)
		return;
	read_model(source.inode, scratch_buffer(), from);
	file_write(modify_file(&target), scratch_buffer(), from.size, to);
}

void op_clone_file(struct run *run)
{
	struct target source = pick_source(run), dir = pick_to_change(run, S_IFDIR);

	if (dir.tree->inodes >= run->scenario.inodes) {
		run->step.refusal_count = 0;
		op_unlink(run);
		return;
	}

	struct place place = pick_place(run, dir, 5);
	uint32_t mode = S_IFREG | rng_below(&run->rng, 010000);
	struct cowfs_new_file file = { .mode = mode,
				       .umask = 022,
				       .uid = rng_below(&run->rng, USERS) };
	struct cowfs_attr expected = new_attr(&file, &place.dir.inode->attr), found;

	expected.size = source.inode->attr.size;
	expect_to_add(run, &place);
	refuse_if(run, place.child.inode, EEXIST);
	note("clone the file %#" PRIx64 " as " PLACE_FORMAT, source.node, PLACE(place));

	int ret = cowfs_clone_file(run->mount.fs, source.node, place.dir.node, place.name.text,
				   &file, &found);

	if (!changed_durably(run, ret))
		return;

	size_t slot = tree_add(place.dir.tree, ret ? 0 : found.node, &expected);
	struct model_inode *clone = tree_edit(place.dir.tree, slot);

	for (size_t i = 0; i < source.inode->blocks.count; i++) {
		struct model_block block = source.inode->blocks.items[i];

		list_append(&clone->blocks,
			    (struct model_block){ block.index, blob_get(block.data) });
	}
	inode_inherit_acl(clone, place.dir.inode, file.umask);
	attach(&place, slot);

	struct target child = target_at(place.dir.tree, slot);

	if (!ret)
		require_attr(&child, &found);
}
