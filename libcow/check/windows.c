/* Also the pass that finds keys of one snapshot ID that overlap. */
#include "libcow/check/windows.h"

#include "libcow/data/punch.h"

static int compare_oldest_first(const void *a, const void *b)
{
	const struct bkey *left = a, *right = b;

	return COMPARE(left->pos.snapshot, right->pos.snapshot) ?:
		COMPARE(left->pos.offset, right->pos.offset);
}

/* Returns 1 with the cursor's next window, or 0 if it has none up to `last_inode`. */
static int read_window(struct cursor *cursor, uint64_t last_inode, struct window_keys *all)
{
	struct bkey key;
	int ret;

	all->keys.count = 0;
	while ((ret = cursor_peek(cursor, &key)) > 0 && key.pos.inode <= last_inode) {
		if (all->keys.count && bpos_before(window_last_pos(all->window), key.pos))
			break;
		all->window = window_of(key.pos);
		key.value = NULL;
		if (array_push(&all->keys, key))
			return -ENOMEM;
		cursor_advance(cursor);
	}
	array_sort(&all->keys, compare_oldest_first);
	return ret < 0 ? ret : all->keys.count > 0;
}

int window_mark_lost(struct trans *trans, const struct view *view, struct window window,
		     uint64_t mask)
{
	struct window_before before;

	return window_clear(trans, view, window, mask, &before) ?:
		window_put_runs(trans, view->id, window, mask, KEY_LOST_DATA);
}

int window_put_parts(struct trans *trans, const struct bkey *key, uint64_t keep)
{
	unsigned first, blocks;
	int ret = 0;

	keep &= extent_mask(key->pos);
	if (keep == extent_mask(key->pos))
		return trans_put(trans, TREE_EXTENTS, key);
	while (!ret && bit_take_run(&keep, &first, &blocks))
		ret = window_put_part(trans, window_of(key->pos), key, first, blocks);
	return ret;
}

struct sighting {
	const struct check *check;
	struct bpos pos;
	uint64_t mask;
	struct era era;
};

/* Once a block is covered it stays so, which allows a binary search. */
static int find_era_in_trans(struct trans *trans, void *arg)
{
	struct sighting *sighting = arg;
	uint32_t low = sighting->era.from, high = era_of_all(sighting->check).to;

	while (low < high) {
		uint32_t middle = (low + high) / 2;
		struct window_map map;
		bool seen = false;
		int ret = window_resolve(trans, sighting->check->views.items[middle].id,
					 window_of(sighting->pos), sighting->mask, &map);

		if (ret)
			return ret;
		for_each_bit(block, sighting->mask)
			seen |= map.ids[block] == sighting->pos.snapshot;
		if (seen)
			low = middle + 1;
		else
			high = middle;
	}
	sighting->era.to = low;
	return 0;
}

int window_note_damage(struct check *check, struct bpos pos, uint64_t mask)
{
	struct sighting sighting = { check, pos, mask, { view_holding(check, pos.snapshot), 0 } };

	return trans_read(&check->fs->btree, find_era_in_trans, &sighting) ?:
		check_note_damage(check, pos.inode, sighting.era);
}

struct losing {
	struct bkey key;
	uint64_t bad;
};

static int lose_in_trans(struct trans *trans, void *arg)
{
	const struct losing *losing = arg;
	struct bpos pos = losing->key.pos;

	return trans_delete(trans, TREE_EXTENTS, pos)		    ?:
		window_put_parts(trans, &losing->key, ~losing->bad) ?:
		window_put_runs(trans, pos.snapshot, window_of(pos), losing->bad, KEY_LOST_DATA);
}

int window_lose_blocks(struct check *check, const struct bkey *key, uint64_t bad)
{
	int ret = check_write(check, lose_in_trans, &(struct losing){ *key, bad });

	return ret || !bad ? ret : window_note_damage(check, key->pos, bad);
}

/* The keys of one ID in a window, and the blocks that more than one of them has. */
struct overlap {
	const struct bkey *keys;
	size_t count;
	uint64_t twice;
};

/* Nothing tells which key is right, so those blocks are lost. */
static int separate_in_trans(struct trans *trans, void *arg)
{
	const struct overlap *overlap = arg;
	struct bpos pos = overlap->keys->pos;
	int ret = 0;

	/* A part cannot land on another key's position: its blocks belong to no other. */
	for (size_t i = 0; i < overlap->count && !ret; i++) {
		struct bkey key;

		ret = trans_get(trans, TREE_EXTENTS, overlap->keys[i].pos, &key) ?:
			trans_delete(trans, TREE_EXTENTS, key.pos)		 ?:
			window_put_parts(trans, &key, ~overlap->twice);
	}
	return ret ?:
		window_put_runs(trans, pos.snapshot, window_of(pos), overlap->twice, KEY_LOST_DATA);
}

static int check_overlap(struct check *check, const struct window_keys *all)
{
	const struct bkey *keys = all->keys.items;
	int ret = 0;

	for (size_t i = 0; i < all->keys.count && !ret;) {
		struct overlap overlap = { .keys = &keys[i] };
		struct bpos pos = keys[i].pos;
		uint64_t once = 0;

		for (; i < all->keys.count && keys[i].pos.snapshot == pos.snapshot; i++) {
			overlap.twice |= once & extent_mask(keys[i].pos);
			once |= extent_mask(keys[i].pos);
			overlap.count++;
		}
		if (!overlap.twice)
			continue;
		check_problem(check, "overlap",
			      "inode %" PRIu64 ": extents of snapshot ID %" PRIu64
			      " overlap at byte %" PRIu64,
			      pos.inode, pos.snapshot,
			      all->window.index * WINDOW_BYTES +
				      bit_first(overlap.twice) * BLOCK_BYTES);
		ret = check_write(check, separate_in_trans, &overlap) ?:
			window_note_damage(check, pos, overlap.twice);
	}
	return ret;
}

int check_overlaps(struct check *check)
{
	struct cursor *cursor = cursor_new(check, TREE_EXTENTS, POS_MIN, POS_MAX);
	struct window_keys all = { 0 };
	int ret = cursor ? 0 : -ENOMEM;

	while (!ret && (ret = read_window(cursor, UINT64_MAX, &all)) > 0)
		ret = check_overlap(check, &all);
	free(all.keys.items);
	free(cursor);
	return ret;
}

/* What a view sees in a window. */
struct picture {
	uint64_t used, data;
	uint64_t first_block_bytes; /* fewer than a block's if it is inline */
};

/* Lays the keys of one span over what the view before sees. Returns whether any is garbage. */
static bool lay_over(struct picture *picture, const struct bkey *keys, size_t count)
{
	uint64_t used_below = picture->used, covered = 0;
	bool garbage = false;

	for (const struct bkey *key = keys + count; key-- > keys;) {
		uint64_t mask = extent_mask(key->pos), seen = mask & ~covered;
		bool is_hole = key->type == KEY_EXTENT_WHITEOUT;

		garbage |= seen != mask || (is_hole && !(mask & used_below));
		covered |= mask;
		picture->used = (picture->used & ~seen) | (is_hole ? 0 : seen);
		picture->data = (picture->data & ~seen) |
			(is_hole || key->type == KEY_RESERVATION ? 0 : seen);
		if (seen & 1)
			picture->first_block_bytes =
				key->type == KEY_INLINE_DATA ? key->size : BLOCK_BYTES;
	}
	return garbage;
}

struct span_window {
	const struct view *view;
	struct window window;
};

static int collect_garbage_in_trans(struct trans *trans, void *arg)
{
	const struct span_window *where = arg;
	struct window_before before;

	return window_clear(trans, where->view, where->window, 0, &before);
}

static int collect_garbage(struct check *check, struct window window, struct era era)
{
	if (view_awaits_reaper(check, era.from))
		return 0;
	check_inode_problem(check, "leak", window.inode, era,
			    "the window at byte %" PRIu64 " has extents that no view needs",
			    window.index * WINDOW_BYTES);
	return check_write(check, collect_garbage_in_trans,
			   &(struct span_window){ &check->views.items[era.from], window });
}

static int tally_window(struct check *check, const struct window_keys *all, struct tally *tally)
{
	const struct bkey *keys = all->keys.items;
	uint64_t start = all->window.index * WINDOW_BYTES;
	struct picture picture = { 0 };
	int ret = 0;

	for (size_t first = 0, end = 0; first < all->keys.count && !ret; first = end) {
		struct era era = { view_holding(check, keys[first].pos.snapshot),
				   era_of_all(check).to };

		while (end < all->keys.count &&
		       keys[end].pos.snapshot <= check->views.items[era.from].id)
			end++;
		if (end < all->keys.count)
			era.to = view_holding(check, keys[end].pos.snapshot);
		if (lay_over(&picture, keys + first, end - first))
			ret = collect_garbage(check, all->window, era);
		tally_fact(tally, FACT_BLOCKS, era, bit_count(picture.used));
		if (picture.data == 1)
			tally_reach(tally, era, start + picture.first_block_bytes);
		else if (picture.data)
			tally_reach(tally, era, start + (bit_last(picture.data) + 1) * BLOCK_BYTES);
	}
	return ret;
}

int windows_tally(struct cursor *cursor, uint64_t inode, struct window_keys *scratch,
		  struct tally *tally)
{
	int ret = 0;

	while (!ret && (ret = read_window(cursor, inode, scratch)) > 0)
		ret = tally_window(cursor->check, scratch, tally);
	return ret;
}

struct punching {
	const struct view *view;
	uint64_t inode, first, resume;
};

static int punch_in_trans(struct trans *trans, void *arg)
{
	struct punching *punching = arg;
	struct inode inode = { punching->inode, { .blocks = UINT64_MAX } };

	return punch_step(trans, punching->view, &inode, punching->first, FILE_BLOCKS_MAX,
			  &punching->resume);
}

int windows_punch_all(struct check *check, uint64_t inode, struct era era)
{
	struct punching punching = { .view = &check->views.items[era.from], .inode = inode };
	int ret;

	while ((ret = check_write(check, punch_in_trans, &punching)) > 0)
		punching.first = punching.resume;
	return ret;
}
