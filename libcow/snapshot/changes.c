#include "libcow/snapshot/changes.h"

#include <errno.h>

#include "base/error.h"
#include "libcow/fs.h"

int changes_trigger(struct trans *trans, enum tree_id tree, const struct bkey *old,
		    const struct bkey *new)
{
	int delta = key_count_change(old, new);

	if (!delta || id_starts_family(new->pos.snapshot))
		return 0;

	struct bpos pos = change_pos(tree, new->pos);
	struct change_value change = { 0 };
	struct bkey key;
	int ret = trans_get(trans, TREE_CHANGES, pos, &key);

	if (ret)
		return ret;
	if (key.type == KEY_CHANGE)
		change = *(const struct change_value *)key.value;
	else if (delta < 0)
		return error_set(-EUCLEAN,
				 "the changes tree lacks the %s key at " BPOS_FORMAT
				 "; run cowfs fsck -y",
				 tree_name(tree), BPOS_ARGS(new->pos));
	change.keys += (uint32_t)delta;
	return change.keys ? trans_put(trans, TREE_CHANGES, &BKEY(pos, KEY_CHANGE, &change)) :
			     trans_delete(trans, TREE_CHANGES, pos);
}

struct visit {
	change_range_fn *fn;
	void *arg;
};

static int visit_change(void *arg, const struct bkey *change)
{
	const struct visit *visit = arg;
	struct change_range range = change_range(change->pos);

	return visit->fn(visit->arg, &range);
}

/* The changes of `id` and its ancestors above `base`, a branch at a time. */
static int changes_since(struct cowfs *fs, uint64_t base, uint64_t id, struct visit *visit)
{
	int ret = 0;

	while (id > base && !ret) {
		uint64_t start = id_branch_start(id);

		ret = btree_scan(&fs->btree, TREE_CHANGES, POS_FIRST(MAX(start, base + 1), 0),
				 POS_LAST(id, UINT64_MAX), visit_change, visit);
		id = lineage_ancestor(&fs->views.lineage, id, start);
	}
	return ret;
}

int changes_between(struct cowfs *fs, uint64_t a, uint64_t b, change_range_fn *fn, void *arg)
{
	uint64_t base = lineage_common(&fs->views.lineage, a, b);
	struct visit visit = { fn, arg };

	return changes_since(fs, base, a, &visit) ?: changes_since(fs, base, b, &visit);
}
