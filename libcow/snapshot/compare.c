/* Comparing two IDs key by key, in the ranges that the changes tree lists. */
#include <errno.h>
#include <stdlib.h>

#include "base/sparse_set.h"
#include "libcow/fs.h"
#include "libcow/snapshot/changes.h"

/* So many positions are looked at in one transaction, unless they differ. */
enum {
	POSITIONS_PER_STEP = 256
};

struct comparison {
	uint64_t ids[2];
	uint32_t trees;
	struct sparse_set ranges[TREE_COUNT]; /* (inode, index) */

	struct change_range range; /* what is left of the one in hand */
	struct bpos reached;
	bool differs;
	struct bkey keys[2];
	uint8_t values[2][BKEY_VALUE_MAX];
};

static int collect(void *arg, const struct change_range *range)
{
	struct comparison *comparison = arg;

	if (!(comparison->trees & TREE_BIT(range->tree)))
		return 0;
	return sparse_set_add(&comparison->ranges[range->tree], range->first.inode,
			      change_range_index(range->tree, range->first.offset));
}

static void keep_version(struct comparison *comparison, int side, const struct bkey *key)
{
	comparison->keys[side] = BKEY_EMPTY(
		POS(comparison->reached.inode, comparison->reached.offset, 0), KEY_DELETED);
	if (!key || key->type == KEY_SNAPSHOT_WHITEOUT)
		return;
	comparison->keys[side] = *key;
	comparison->keys[side].value = memcpy(comparison->values[side], key->value, key->size);
}

/* Goes up to the next difference. Returns 1 if it has stopped at `reached`, 0 at the end. */
static int advance_in_trans(struct trans *trans, void *arg)
{
	struct comparison *comparison = arg;
	const struct change_range *range = &comparison->range;
	struct view_iter a =
		view_iter(trans, comparison->ids[0], range->tree, range->first, range->last);
	struct view_iter b =
		view_iter(trans, comparison->ids[1], range->tree, range->first, range->last);

	for (int seen = 0; seen < POSITIONS_PER_STEP; seen++) {
		struct bkey left, right;
		int has_left = view_iter_next(&a, &left);
		int has_right = has_left < 0 ? has_left : view_iter_next(&b, &right);

		if (has_right < 0 || (!has_left && !has_right))
			return has_right;

		bool both = has_left && has_right && bpos_same_key(left.pos, right.pos);
		bool left_first = has_left && (!has_right || bpos_before(left.pos, right.pos));

		comparison->reached = left_first ? left.pos : right.pos;
		comparison->differs = !both || left.pos.snapshot != right.pos.snapshot;
		if (comparison->differs) {
			keep_version(comparison, 0, both || left_first ? &left : NULL);
			keep_version(comparison, 1, both || !left_first ? &right : NULL);
			break;
		}
	}
	return 1;
}

static int compare_range(struct cowfs *fs, struct comparison *comparison, difference_fn *fn,
			 void *arg)
{
	const struct bkey *keys = comparison->keys;
	struct change_range *range = &comparison->range;
	int ret;

	while ((ret = trans_read(&fs->btree, advance_in_trans, comparison)) > 0) {
		bool matters = comparison->differs &&
			(keys[0].type != KEY_DELETED || keys[1].type != KEY_DELETED);

		ret = matters ? fn(arg, range->tree, &keys[0], &keys[1]) : 0;
		if (ret || bpos_same_key(comparison->reached, range->last))
			break;
		range->first = bpos_successor(
			POS_LAST(comparison->reached.inode, comparison->reached.offset));
	}
	return ret;
}

static int compare_tree(struct cowfs *fs, struct comparison *comparison, enum tree_id tree,
			difference_fn *fn, void *arg)
{
	struct sparse_set *ranges = &comparison->ranges[tree];
	int ret = 0;

	sparse_set_sort(ranges);
	for (struct sparse_pair at = { 0 }; !ret && sparse_set_seek(ranges, &at); at.minor++) {
		comparison->range = change_range_at(tree, at.major, at.minor);
		ret = compare_range(fs, comparison, fn, arg);
	}
	return ret;
}

int changes_compare(struct cowfs *fs, uint64_t a, uint64_t b, uint32_t trees, difference_fn *fn,
		    void *arg)
{
	struct comparison *comparison = memory_zalloc(sizeof(*comparison));

	if (!comparison)
		return -ENOMEM;
	comparison->ids[0] = a;
	comparison->ids[1] = b;
	comparison->trees = trees;

	int ret = changes_between(fs, a, b, collect, comparison);

	for (enum tree_id tree = 0; tree < TREE_COUNT; tree++) {
		ret = ret ?: compare_tree(fs, comparison, tree, fn, arg);
		sparse_set_free(&comparison->ranges[tree]);
	}
	free(comparison);
	return ret;
}

int changes_compare_range(struct cowfs *fs, uint64_t a, uint64_t b,
			  const struct change_range *range, difference_fn *fn, void *arg)
{
	struct comparison comparison = { .ids = { a, b }, .range = *range };

	return compare_range(fs, &comparison, fn, arg);
}
