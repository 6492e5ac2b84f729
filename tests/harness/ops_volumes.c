/* Operations on volumes. To the model they are files, so their space is asked of cowfs. */
#include <errno.h>
#include <inttypes.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

void op_volume_create(struct run *run)
{
	struct target dir = pick_to_change(run, S_IFDIR);

	if (dir.tree->inodes >= run->scenario.inodes) {
		run->step.refusal_count = 0;
		op_unlink(run);
		return;
	}

	struct place place = pick_place(run, dir, 5);
	struct cowfs_new_file file = { .mode = S_IFREG | 0600, .uid = rng_below(&run->rng, USERS) };
	struct cowfs_attr expected = new_attr(&file, &place.dir.inode->attr), found;
	bool thin = rng_one_in(&run->rng, 4);

	expected.size = rng_between(&run->rng, 1, run->scenario.large_file_bytes / BLOCK) * BLOCK;
	expected.flags |= thin ? 0 : COWFS_THICK;
	expect_to_add(run, &place);
	refuse_if(run, place.child.inode, EEXIST);
	run->step.bytes_wanted = expected.size;
	note("create the %s volume " PLACE_FORMAT, thin ? "thin" : "thick", PLACE(place));

	int ret = cowfs_volume_create(run->mount.fs, place.dir.node, place.name.text, &file,
				      expected.size, thin, &found);

	if (!changed_durably(run, ret))
		return;

	size_t slot = tree_add(place.dir.tree, ret ? 0 : found.node, &expected);

	inode_inherit_acl(tree_edit(place.dir.tree, slot), place.dir.inode, file.umask);
	attach(&place, slot);
	if (ret)
		return;

	struct target child = target_at(place.dir.tree, slot);

	require_attr(&child, &found);
	require(found.blocks * 512 == (thin ? 0 : expected.size), "it has %" PRIu64 " sectors",
		found.blocks);
}

static bool is_thick(const struct model_inode *inode)
{
	return inode->attr.flags & COWFS_THICK && S_ISREG(inode->attr.mode);
}

/* What was only in memory is counted roughly, so it is written first. 0 if that fails. */
static uint64_t sectors_of(struct run *run, cowfs_node node)
{
	struct cowfs_attr attr;

	return writeback_node(run->mount.fs, node) || cowfs_getattr(run->mount.fs, node, &attr) ?
		0 :
		attr.blocks;
}

void op_discard(struct run *run)
{
	struct target file = prefer(run, pick_to_change(run, S_IFREG), is_thick);
	struct range range = pick_range(run, &file);
	uint64_t end = range.offset + range.size;
	bool keeps = is_thick(file.inode) && end <= file.inode->attr.size && !run->expects_faults;
	uint64_t before = keeps ? sectors_of(run, file.node) : 0;

	expect_regular(run, &file);
	refuse_if(run, file.inode->attr.flags & PROTECTED, EPERM);
	note("discard %#" PRIx64 ", %" PRIu64 " bytes at %" PRIu64, file.node, range.size,
	     range.offset);

	int ret = cowfs_discard(run->mount.fs, file.node, range.offset, range.size);

	if (!changed(run, ret)) {
		if (ret != -ENOSPC || run->step.refusal_count)
			return;
		doubt(run);
	}
	file_zero(modify_file(&file), range.offset, end);
	require(!keeps || run_is_full(run) || sectors_of(run, file.node) == before,
		"a thick volume lost space");
}
