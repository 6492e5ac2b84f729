/* Also the pass that finds keys of one snapshot ID that overlap. */
#include "libcow/check/windows.h"

#include "libcow/data/punch.h"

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
	struct check *check;
	uint64_t id, mask;
	uint64_t *showing; /* which of those blocks are seen from each level */
};

static int note_if_showing(void *arg, const struct pile *pile, uint32_t level, struct era era)
{
	const struct sighting *sighting = arg;

	return sighting->showing[level] ? check_note_damage(sighting->check, pile->inode, era) : 0;
}

static int note_damage_in(void *arg, const struct pile *pile)
{
	struct sighting *sighting = arg;
	uint64_t *showing = sighting->showing =
		memory_zalloc(pile->levels.count * sizeof(*showing));

	if (!showing)
		return -ENOMEM;
	for (size_t i = 0; i < pile->levels.count; i++) {
		const struct level *level = &pile->levels.items[i];

		if (level->id == sighting->id)
			showing[i] = sighting->mask;
		else if (level->below != NO_LEVEL)
			showing[i] = showing[level->below] & ~level->mask;
	}

	int ret = pile_look(sighting->check, pile, note_if_showing, sighting);

	free(showing);
	return ret;
}

int window_note_damage(struct check *check, struct bpos pos, uint64_t mask)
{
	return pile_scan_range(check, TREE_EXTENTS, window_first_pos(window_of(pos)),
			       window_last_pos(window_of(pos)), note_damage_in,
			       &(struct sighting){ check, pos.snapshot, mask, NULL });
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

static int check_overlap(void *check, const struct pile *pile)
{
	int ret = 0;

	for (size_t i = 0; i < pile->levels.count && !ret; i++) {
		const struct level *level = &pile->levels.items[i];
		struct overlap overlap = { level->keys, level->count, 0 };
		struct bpos pos = level->keys->pos;
		uint64_t once = 0;

		for (size_t j = 0; j < level->count; j++) {
			overlap.twice |= once & extent_mask(level->keys[j].pos);
			once |= extent_mask(level->keys[j].pos);
		}
		if (!overlap.twice)
			continue;
		check_problem(check, "overlap",
			      "inode %" PRIu64 ": extents of snapshot ID %" PRIu64
			      " overlap at byte %" PRIu64,
			      pos.inode, pos.snapshot,
			      extent_window(pos) * WINDOW_BYTES +
				      bit_first(overlap.twice) * BLOCK_BYTES);
		ret = check_write(check, separate_in_trans, &overlap) ?:
			window_note_damage(check, pos, overlap.twice);
	}
	return ret;
}

int check_overlaps(struct check *check)
{
	return pile_scan(check, TREE_EXTENTS, check_overlap, check);
}

/* What is seen of a window from one level. */
struct picture {
	uint64_t used, data;
	uint64_t first_block_bytes; /* fewer than a block's if it is inline */
};

struct gallery {
	struct tally *tally;
	ARRAY(struct picture) pictures; /* for each level */
};

static struct picture lay_over(struct picture picture, const struct level *level)
{
	for (const struct bkey *key = level->keys; key < level->keys + level->count; key++) {
		uint64_t mask = extent_mask(key->pos);
		bool is_hole = key->type == KEY_EXTENT_WHITEOUT;
		bool is_data =
			!is_hole && key->type != KEY_RESERVATION && key->type != KEY_DROPPED_DATA;

		picture.used = (picture.used & ~mask) | (is_hole ? 0 : mask);
		picture.data = (picture.data & ~mask) | (is_data ? mask : 0);
		if (mask & 1)
			picture.first_block_bytes =
				key->type == KEY_INLINE_DATA ? key->size : BLOCK_BYTES;
	}
	return picture;
}

static int paint(struct gallery *gallery, const struct pile *pile)
{
	if (array_reserve(&gallery->pictures, pile->levels.count))
		return -ENOMEM;
	for (size_t i = 0; i < pile->levels.count; i++) {
		const struct level *level = &pile->levels.items[i];
		struct picture below = { 0 };

		if (level->below != NO_LEVEL)
			below = gallery->pictures.items[level->below];
		gallery->pictures.items[i] = lay_over(below, level);
	}
	return 0;
}

static int tally_picture(void *arg, const struct pile *pile, uint32_t level, struct era era)
{
	const struct gallery *gallery = arg;
	const struct picture *picture = &gallery->pictures.items[level];
	uint64_t start = extent_window(pile->keys.items[0].pos) * WINDOW_BYTES;

	tally_fact(gallery->tally, FACT_BLOCKS, era, bit_count(picture->used));
	if (picture->data == 1)
		tally_reach(gallery->tally, era, start + picture->first_block_bytes);
	else if (picture->data)
		tally_reach(gallery->tally, era,
			    start + (bit_last(picture->data) + 1) * BLOCK_BYTES);
	return 0;
}

int windows_tally(struct cursor *cursor, uint64_t inode, struct pile *scratch, struct tally *tally)
{
	struct gallery gallery = { .tally = tally };
	int ret = 0;

	while (!ret && (ret = pile_read(scratch, cursor, inode)) > 0)
		ret = paint(&gallery, scratch) ?:
			pile_look(cursor->check, scratch, tally_picture, &gallery);
	free(gallery.pictures.items);
	return ret;
}

struct edit {
	struct view view;
	uint64_t inode, first, resume;
};

static int punch_in_trans(struct trans *trans, void *arg)
{
	struct edit *edit = arg;
	struct inode inode = { edit->inode, { .blocks = UINT64_MAX } };

	return punch_step(trans, &edit->view, &inode, edit->first, FILE_BLOCKS_MAX, &edit->resume);
}

static int lose_first_block_in_trans(struct trans *trans, void *arg)
{
	const struct edit *edit = arg;

	return window_mark_lost(trans, &edit->view, (struct window){ edit->inode, 0 }, 1);
}

/* `fn` returns 1 if it has more to do. */
static int edit_era(struct check *check, uint64_t inode, struct era era, trans_fn *fn)
{
	int ret = 0;

	while (!ret && !era_is_empty(era)) {
		struct edit edit = { order_writer(&check->order,
						  order_take_line(&check->order, &era)),
				     inode, 0, 0 };

		while ((ret = check_write(check, fn, &edit)) > 0)
			edit.first = edit.resume;
	}
	return ret;
}

int windows_punch_all(struct check *check, uint64_t inode, struct era era)
{
	return edit_era(check, inode, era, punch_in_trans);
}

int windows_lose_first_block(struct check *check, uint64_t inode, struct era era)
{
	return edit_era(check, inode, era, lose_first_block_in_trans);
}
