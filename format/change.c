#include "format/change.h"

#include <inttypes.h>

#include "format/extent.h"

enum {
	CHANGE_TREE_SHIFT = 56
};

/* How many low bits of the inode and of the offset one range of a tree spans. */
static const struct {
	unsigned inode, offset;
} range_bits[TREE_COUNT] = {
	[TREE_EXTENTS] = { 0, EXTENT_WINDOW_SHIFT + 4 },
	[TREE_INODES] = { 5, 63 },
	[TREE_DIRENTS] = { 0, 54 },
	[TREE_XATTRS] = { 0, 60 },
	[TREE_LINKS] = { 0, 60 },
	[TREE_PENDING] = { 5, 63 },
	[TREE_QUOTAS] = { 5, 63 },
};

struct bpos change_pos(enum tree_id tree, struct bpos key)
{
	/* A range of several inodes is one run of positions only if it spans all their offsets. */
	uint64_t range = range_bits[tree].inode ? 0 : key.offset >> range_bits[tree].offset;

	return POS(key.snapshot, key.inode & ~bit_range(0, range_bits[tree].inode),
		   (uint64_t)tree << CHANGE_TREE_SHIFT | range);
}

struct change_range change_range(struct bpos change)
{
	enum tree_id tree = (enum tree_id)(change.snapshot >> CHANGE_TREE_SHIFT);
	unsigned inode_bits = range_bits[tree].inode, offset_bits = range_bits[tree].offset;
	uint64_t offset = (change.snapshot & bit_range(0, CHANGE_TREE_SHIFT)) << offset_bits;

	return (struct change_range){
		.tree = tree,
		.first = POS_FIRST(change.offset, offset),
		.last = POS_LAST(change.offset | bit_range(0, inode_bits),
				 inode_bits ? UINT64_MAX : offset | bit_range(0, offset_bits)),
	};
}

uint64_t change_range_index(enum tree_id tree, uint64_t offset)
{
	return change_pos(tree, POS(0, offset, 0)).snapshot & bit_range(0, CHANGE_TREE_SHIFT);
}

struct change_range change_range_at(enum tree_id tree, uint64_t inode, uint64_t index)
{
	return change_range(POS(0, inode, (uint64_t)tree << CHANGE_TREE_SHIFT | index));
}

const char *sweep_validate(const struct bkey *key, const struct geometry *geometry)
{
	uint64_t tree = key->pos.snapshot >> CHANGE_TREE_SHIFT;

	if (tree >= TREE_COUNT || !tree_is_versioned(tree))
		return "change in a tree that has no versions";

	struct bpos first = change_range(key->pos).first;

	first.snapshot = key->pos.inode;
	if (!snapshot_id_valid(key->pos.inode) || !bpos_equal(change_pos(tree, first), key->pos))
		return "change at a wrong position";
	return NULL;
}

const char *change_validate(const struct bkey *key, const struct geometry *geometry)
{
	if (id_starts_family(key->pos.inode))
		return "change at a wrong position";
	if (!((const struct change_value *)key->value)->keys)
		return "change counts no keys";
	return sweep_validate(key, geometry);
}

void change_print(FILE *out, const struct bkey *key)
{
	const struct change_value *change = key->value;
	struct change_range range = change_range(key->pos);

	fprintf(out,
		" tree=%s from=%" PRIu64 ":%" PRIu64 " to=%" PRIu64 ":%" PRIu64 " keys=%" PRIu32,
		tree_name(range.tree), range.first.inode, range.first.offset, range.last.inode,
		range.last.offset, change->keys);
}
