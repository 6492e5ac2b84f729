#include "libcow/check/pile.h"

#include "libcow/check/coverage.h"

void pile_destroy(struct pile *pile)
{
	free(pile->levels.items);
	free(pile->stretches.items);
	free(pile->keys.items);
	free(pile->values.items);
}

static bool belongs(const struct pile *pile, struct bpos pos)
{
	struct bpos first = pile->keys.items[0].pos;

	if (pile->tree != TREE_EXTENTS)
		return bpos_same_key(first, pos);
	return first.inode == pos.inode && extent_window(first) == extent_window(pos);
}

static int add_key(struct pile *pile, struct bkey key)
{
	size_t size = pile->tree == TREE_EXTENTS ? 0 : key.size;

	if (array_reserve(&pile->values, size + 1))
		return -ENOMEM;
	memcpy(pile->values.items + pile->values.count, key.value, size);
	pile->values.count += size;
	key.value = NULL;
	return array_push(&pile->keys, key);
}

/* Only once all are there do the values stay where they are. */
static void point_to_values(struct pile *pile)
{
	const uint8_t *value = pile->values.items;

	for (size_t i = 0; i < pile->keys.count; i++) {
		pile->keys.items[i].value = value;
		value += pile->keys.items[i].size;
	}
}

static int compare_keys(const void *a, const void *b)
{
	const struct bkey *left = a, *right = b;

	return COMPARE(left->pos.snapshot, right->pos.snapshot) ?:
		COMPARE(left->pos.offset, right->pos.offset);
}

/* Where runs start alike, the lower ID is the ancestor. */
static int compare_levels(const void *a, const void *b)
{
	const struct level *left = a, *right = b;

	return COMPARE(left->run.from, right->run.from) ?: COMPARE(left->id, right->id);
}

static int find_levels(struct pile *pile, const struct order *order)
{
	for (size_t i = 0; i < pile->keys.count;) {
		const struct bkey *keys = &pile->keys.items[i];
		uint64_t id = keys->pos.snapshot;
		struct level level = { id, order_descendants(order, id), NO_LEVEL, .keys = keys };

		for (; i < pile->keys.count && pile->keys.items[i].pos.snapshot == id; i++)
			level.mask |= pile_key_mask(pile, &keys[level.count++]);
		if (array_push(&pile->levels, level))
			return -ENOMEM;
	}
	array_sort(&pile->levels, compare_levels);
	return 0;
}

/* A walk along the ranks, with the level that is on top where it has got to. */
struct walk {
	uint32_t rank, top;
};

static void walk_to(struct pile *pile, struct walk *walk, uint32_t rank)
{
	while (walk->top != NO_LEVEL) {
		const struct level *top = &pile->levels.items[walk->top];
		struct run run = { walk->rank, MIN(rank, top->run.to) };

		if (run.from < run.to)
			pile->stretches.items[pile->stretches.count++] =
				(struct stretch){ run, walk->top };
		walk->rank = run.to;
		if (rank < top->run.to)
			break;
		walk->top = top->below;
	}
	walk->rank = rank;
}

static int stack_levels(struct pile *pile)
{
	struct walk walk = { 0, NO_LEVEL };

	if (array_reserve(&pile->stretches, 2 * pile->levels.count))
		return -ENOMEM;
	for (uint32_t i = 0; i < pile->levels.count; i++) {
		struct level *level = &pile->levels.items[i];

		if (level->run.from == level->run.to)
			continue;
		walk_to(pile, &walk, level->run.from);
		level->below = walk.top;
		walk.top = i;
	}
	walk_to(pile, &walk, UINT32_MAX);
	return 0;
}

int pile_read(struct pile *pile, struct cursor *cursor, uint64_t last_inode)
{
	struct bkey key;
	int ret;

	pile->tree = cursor->tree;
	pile->keys.count = pile->values.count = pile->levels.count = pile->stretches.count = 0;
	while ((ret = cursor_peek(cursor, &key)) > 0 && key.pos.inode <= last_inode &&
	       (!pile->keys.count || belongs(pile, key.pos))) {
		if (add_key(pile, key))
			return -ENOMEM;
		cursor_advance(cursor);
	}
	if (ret < 0 || !pile->keys.count)
		return MIN(ret, 0);
	pile->inode = pile->keys.items[0].pos.inode;
	if (pile->tree == TREE_EXTENTS)
		array_sort(&pile->keys, compare_keys);
	else
		point_to_values(pile);
	return find_levels(pile, &cursor->check->order) ?: stack_levels(pile) ?: 1;
}

int pile_scan_range(struct check *check, enum tree_id tree, struct bpos first, struct bpos last,
		    pile_fn *fn, void *arg)
{
	struct cursor *cursor = cursor_new(check, tree, first, last);
	struct pile pile = { 0 };
	int ret = cursor ? 0 : -ENOMEM;

	while (!ret && (ret = pile_read(&pile, cursor, UINT64_MAX)) > 0)
		ret = fn(arg, &pile);
	pile_destroy(&pile);
	free(cursor);
	return ret;
}

static int compare_ends(const void *a, const void *b)
{
	return COMPARE(((const struct stretch *)a)->run.to, ((const struct stretch *)b)->run.to);
}

int pile_look_from(const struct check *check, const struct pile *pile, struct era era,
		   sighting_fn *fn, void *arg)
{
	int ret = 0;

	/* Each side seeks to where the other is, so the smaller one sets the cost. */
	while (!ret && !era_is_empty(era)) {
		struct stretch wanted = { .run.to = order_extent(&check->order, era).from + 1 };
		size_t at = array_lower_bound(&pile->stretches, &wanted, compare_ends);

		if (at == pile->stretches.count)
			break;

		const struct stretch *stretch = &pile->stretches.items[at];
		struct era part = order_within(&check->order, era, stretch->run);

		ret = era_is_empty(part) ? 0 : fn(arg, pile, stretch->level, part);
		era.from = part.to;
	}
	return ret;
}

int pile_look(const struct check *check, const struct pile *pile, sighting_fn *fn, void *arg)
{
	struct coverage coverage = coverage_of(check, pile->inode);
	int ret = 0;

	for (struct era era; !ret && coverage_next(&coverage, &era);)
		ret = pile_look_from(check, pile, era, fn, arg);
	return ret;
}
