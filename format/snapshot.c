#include "format/snapshot.h"

#include <inttypes.h>

#include "base/text.h"
#include "format/extent.h"
#include "format/inode.h"
#include "format/names.h"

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

const char *change_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct change_value *change = key->value;
	uint64_t tree = key->pos.snapshot >> CHANGE_TREE_SHIFT;

	if (tree >= TREE_COUNT || !tree_is_versioned(tree))
		return "change in a tree that has no versions";

	struct bpos first = change_range(key->pos).first;

	first.snapshot = key->pos.inode;
	if (key->pos.inode <= FIRST_SNAPSHOT_ID || !bpos_equal(change_pos(tree, first), key->pos))
		return "change at a wrong position";
	return change->keys ? NULL : "change counts no keys";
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

static bool id_valid(uint64_t id)
{
	return id >= FIRST_SNAPSHOT_ID && id <= LAST_SNAPSHOT_ID;
}

const char *subvolume_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct subvolume_value *subvolume = key->value;

	if (!bpos_equal(key->pos, POS(ROOT_SUBVOLUME, 0, 0)) || subvolume->root != ROOT_INODE ||
	    subvolume->view_number || subvolume->flags)
		return "unknown subvolume";
	if (!id_valid(subvolume->id))
		return "subvolume has a wrong snapshot ID";
	if (subvolume->inode_limit <= ROOT_INODE || subvolume->inode_limit > INODE_NUMBER_MASK)
		return "subvolume has a wrong inode limit";
	return NULL;
}

void subvolume_print(FILE *out, const struct bkey *key)
{
	const struct subvolume_value *subvolume = key->value;

	fprintf(out, " id=%" PRIu64 " root=%" PRIu64 " inode_limit=%" PRIu64 " view=%" PRIu32,
		subvolume->id, subvolume->root, subvolume->inode_limit, subvolume->view_number);
}

bool snapshot_name_valid(const char *name, size_t length)
{
	return file_name_valid(name, length) && !memchr(name, '@', length);
}

const char *snapshot_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct snapshot_value *snapshot = key->value;

	if (key->pos.inode != ROOT_SUBVOLUME || key->pos.snapshot || !id_valid(key->pos.offset))
		return "snapshot at a wrong position";
	if (snapshot->root != ROOT_INODE || snapshot->state > SNAPSHOT_REAPING || snapshot->flags)
		return "unknown kind of snapshot";
	if (!snapshot->view_number || snapshot->view_number >= VIEW_NUMBERS)
		return "snapshot has a wrong view number";
	if (!timestamp_valid(snapshot->created))
		return "snapshot has a wrong time";
	if (!snapshot_name_valid(snapshot->name, key->size - SNAPSHOT_VALUE_FIXED))
		return "snapshot has a wrong name";
	return NULL;
}

void snapshot_print(FILE *out, const struct bkey *key)
{
	static const char *const states[] = { "present", "deleted", "reaping" };
	const struct snapshot_value *snapshot = key->value;

	fputs(" name=\"", out);
	text_print(out, snapshot->name, key->size - SNAPSHOT_VALUE_FIXED);
	fprintf(out,
		"\" state=%s root=%" PRIu64 " view=%" PRIu32 " created=", states[snapshot->state],
		snapshot->root, snapshot->view_number);
	timestamp_print(out, snapshot->created);
}
