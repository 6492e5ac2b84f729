#include "libcow/check/derived.h"

static int mend(struct cursor *stored, const struct bkey *subject, const char *what,
		const struct bkey *replacement)
{
	check_key_problem(stored->check, tree_name(stored->tree), stored->tree, subject, what);
	return check_put(stored->check, stored->tree, replacement);
}

/* Removes the keys before `next`, or all that are left. Then returns as cursor_peek() does. */
static int remove_unexpected(struct cursor *stored, const struct bkey *next, struct bkey *key)
{
	int ret;

	while ((ret = cursor_peek(stored, key)) > 0 &&
	       (!next || bpos_before(key->pos, next->pos))) {
		ret = mend(stored, key, "should not be there", &BKEY_EMPTY(key->pos, KEY_DELETED));
		if (ret)
			break;
		cursor_advance(stored);
	}
	return ret;
}

int derived_expect(struct cursor *stored, const struct bkey *key)
{
	struct bkey found;
	int ret = remove_unexpected(stored, key, &found);

	if (ret < 0)
		return ret;
	if (!ret || !bpos_equal(found.pos, key->pos))
		return mend(stored, key, "is missing", key);
	cursor_advance(stored);
	return bkey_same_value(&found, key) ?
		0 :
		mend(stored, key, "is expected, but the tree says otherwise", key);
}

int derived_check(struct check *check, enum tree_id tree, derive_fn *derive, void *arg)
{
	struct cursor *stored = cursor_new(check, tree, POS_MIN, POS_MAX);
	struct bkey key;
	int ret = stored ? derive(stored, arg) ?: remove_unexpected(stored, NULL, &key) : -ENOMEM;

	free(stored);
	return ret;
}
