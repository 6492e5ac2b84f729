#include "libcow/check/history.h"

static int compare_views(const void *a, const void *b)
{
	return COMPARE(((const struct view *)a)->id, ((const struct view *)b)->id);
}

uint32_t view_holding(const struct check *check, uint64_t id)
{
	return (uint32_t)array_lower_bound(&check->views, &(struct view){ .id = id },
					   compare_views);
}

int history_take(struct cursor *cursor, uint64_t last_inode, version_fn *fn, void *arg)
{
	const struct check *check = cursor->check;
	struct bpos previous = POS_MIN;
	struct era era = { 0 };
	struct bkey key;
	int ret;

	while ((ret = cursor_peek(cursor, &key)) > 0 && key.pos.inode <= last_inode) {
		/* The newer version came just before, and ends this one's era. */
		era.to = bpos_same_key(key.pos, previous) ? era.from : era_of_all(check).to;
		era.from = view_holding(check, key.pos.snapshot);
		previous = key.pos;
		cursor_advance(cursor);
		ret = era_is_empty(era) || key.type == KEY_SNAPSHOT_WHITEOUT ? 0 :
									       fn(arg, &key, era);
		if (ret)
			return ret;
	}
	return MIN(ret, 0);
}

int history_scan(struct check *check, enum tree_id tree, uint64_t first_inode, uint64_t last_inode,
		 version_fn *fn, void *arg)
{
	struct cursor *cursor = cursor_new(check, tree, POS_FIRST(first_inode, 0),
					   POS_LAST(last_inode, UINT64_MAX));
	int ret = cursor ? history_take(cursor, last_inode, fn, arg) : -ENOMEM;

	free(cursor);
	return ret;
}

struct copy {
	enum tree_id tree;
	struct bpos from;
	struct bkey key;
	uint8_t value[BKEY_VALUE_MAX];
};

static int copy_in_trans(struct trans *trans, void *arg)
{
	struct copy *copy = arg;
	struct bpos oldest = POS_LAST(copy->from.inode, copy->from.offset);
	int ret = trans_first(trans, copy->tree, copy->from, oldest, &copy->key);

	if (ret > 0)
		copy->key.value = memcpy(copy->value, copy->key.value, copy->key.size);
	else
		copy->key = BKEY_EMPTY(oldest, KEY_DELETED);
	return MIN(ret, 0);
}

int history_visit(struct check *check, enum tree_id tree, struct bpos pos, struct era era,
		  version_fn *fn, void *arg)
{
	struct copy copy;

	copy.tree = tree;
	while (!era_is_empty(era)) {
		copy.from = POS(pos.inode, pos.offset, check->views.items[era.to - 1].id);

		int ret = check_tick(check) ?: trans_read(&check->fs->btree, copy_in_trans, &copy);

		if (ret)
			return ret;

		uint32_t since = view_holding(check, copy.key.pos.snapshot);
		struct era part = { MAX(era.from, since), era.to };

		ret = fn(arg, &copy.key, part);
		if (ret)
			return ret;
		era.to = part.from;
	}
	return 0;
}

struct setting {
	const struct check *check;
	enum tree_id tree;
	const struct bkey *key;
	struct era era;
};

/* Gives a view `key`, where it would otherwise see `below`. */
static int put_over(struct trans *trans, enum tree_id tree, const struct view *view,
		    struct bkey key, const struct bkey *below)
{
	if (bkey_same_value(&key, below))
		return 0;
	struct inode_value inode;

	key.pos.snapshot = view->id;
	if (key.type == KEY_INODE) {
		key.value = memcpy(&inode, key.value, sizeof(inode));
		inode.named_at = view->id;
	}
	if (key.type == KEY_DELETED)
		key.type = KEY_SNAPSHOT_WHITEOUT;
	return trans_put(trans, tree, &key);
}

static int drop_versions(struct trans *trans, enum tree_id tree, struct bpos newest, uint64_t floor)
{
	struct btree_iter iter =
		btree_iter(trans, tree, newest, POS(newest.inode, newest.offset, floor + 1));
	struct bkey key;
	int ret = 0;

	while (!ret && (ret = btree_iter_next(&iter, &key)) > 0)
		ret = trans_delete(trans, tree, key.pos);
	return ret;
}

static int set_in_trans(struct trans *trans, void *arg)
{
	const struct setting *setting = arg;
	const struct view *views = setting->check->views.items, *first = &views[setting->era.from];
	bool has_later = setting->era.to < setting->check->views.count;
	/* The view after the era is rewritten too, so that it goes on seeing what it did. */
	const struct view *last = &views[has_later ? setting->era.to : setting->era.to - 1];
	enum tree_id tree = setting->tree;
	struct bpos pos = setting->key->pos;
	struct bkey before, after;
	int ret =
		view_get(trans, &(struct view){ .id = first->floor }, tree, pos.inode, pos.offset, &before) ?:
		view_get(trans, last, tree, pos.inode, pos.offset, &after) ?:
		drop_versions(trans, tree, POS(pos.inode, pos.offset, last->id), first->floor);

	if (ret < 0)
		return ret;
	ret = put_over(trans, tree, first, *setting->key, &before);
	return ret || !has_later ? ret : put_over(trans, tree, last, after, setting->key);
}

int history_set(struct check *check, enum tree_id tree, const struct bkey *key, struct era era)
{
	return check_write(check, set_in_trans, &(struct setting){ check, tree, key, era });
}

struct clearing {
	struct check *check;
	enum tree_id tree;
	struct era era;
};

static int clear_version(void *arg, const struct bkey *key, struct era era)
{
	const struct clearing *clearing = arg;
	struct era both = { MAX(era.from, clearing->era.from), MIN(era.to, clearing->era.to) };

	return era_is_empty(both) ? 0 :
				    history_delete(clearing->check, clearing->tree, key->pos, both);
}

int history_delete_all(struct check *check, enum tree_id tree, uint64_t inode, struct era era)
{
	return history_scan(check, tree, inode, inode, clear_version,
			    &(struct clearing){ check, tree, era });
}
