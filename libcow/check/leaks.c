/* Keys that no view sees, and whiteouts that hide nothing. Extents have theirs in windows.c. */
#include "libcow/check/history.h"

struct sweep {
	struct check *check;
	enum tree_id tree;
	struct bkey newer; /* the last version that a view sees, without its value */
	uint32_t newer_view;
};

static int remove_leak(const struct sweep *sweep, const struct bkey *key, uint32_t view,
		       const char *what)
{
	if (view_awaits_reaper(sweep->check, view))
		return 0;
	check_key_problem(sweep->check, "leak", sweep->tree, key, what);
	return check_delete(sweep->check, sweep->tree, key->pos);
}

/* For when the views before the newer version's turn out to see nothing. */
static int remove_if_whiteout(const struct sweep *sweep)
{
	if (sweep->newer.type != KEY_SNAPSHOT_WHITEOUT)
		return 0;
	return remove_leak(sweep, &sweep->newer, sweep->newer_view, "hides nothing");
}

static int sweep_key(void *arg, const struct bkey *key)
{
	struct sweep *sweep = arg;
	uint32_t view = view_holding(sweep->check, key->pos.snapshot);
	bool same_key = bpos_same_key(key->pos, sweep->newer.pos);

	if (same_key && view == sweep->newer_view)
		return remove_leak(sweep, key, view, "no view sees it");

	int ret = same_key && key->type != KEY_SNAPSHOT_WHITEOUT ? 0 : remove_if_whiteout(sweep);

	sweep->newer = BKEY_EMPTY(key->pos, key->type);
	sweep->newer_view = view;
	return ret;
}

int check_leaks(struct check *check)
{
	int ret = 0;

	for (enum tree_id tree = TREE_INODES; tree_is_versioned(tree) && !ret; tree++) {
		struct sweep sweep = { .check = check, .tree = tree };

		ret = check_scan(check, tree, sweep_key, &sweep) ?: remove_if_whiteout(&sweep);
	}
	return ret;
}
