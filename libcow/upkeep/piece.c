#include "libcow/upkeep/piece.h"

#include "libcow/data/fetch.h"
#include "libcow/fs.h"

uint64_t map_own_blocks(const struct window_map *map, uint64_t id)
{
	uint64_t own = 0;

	for_each_bit(block, map->stored)
		own |= bit_range(block, map->ids[block] == id);
	return own;
}

uint64_t map_untagged_blocks(const struct window_map *map)
{
	uint64_t untagged = 0;

	for_each_bit(block, map->stored)
		untagged |= bit_range(block, map->tags[block].kind == TAG_NONE);
	return untagged;
}

int piece_clear(struct trans *trans, const struct piece *piece)
{
	struct view_iter iter =
		view_iter(trans, piece->id, TREE_EXTENTS, window_first_pos(piece->window),
			  window_last_pos(piece->window));
	struct bkey key;
	int ret = 0;

	while (!ret && (ret = view_iter_next(&iter, &key)) > 0)
		ret = key.pos.snapshot == piece->id && extent_mask(key.pos) & piece->mask ?
			window_trim(trans, &key, extent_mask(key.pos) & ~piece->mask, UINT64_MAX) :
			0;
	return ret;
}

static int locate_in_trans(struct trans *trans, void *arg)
{
	struct sample *sample = arg;

	return window_resolve(trans, sample->piece.id, sample->piece.window, sample->piece.mask,
			      &sample->map);
}

int sample_locate(struct cowfs *fs, struct sample *sample, struct piece piece)
{
	sample->piece = piece;

	int ret = trans_read(&fs->btree, locate_in_trans, sample);

	sample->piece.mask = ret ? 0 : sample->map.stored;
	return ret;
}

static int count_damage(struct cowfs *fs, const struct sample *sample, uint64_t bad,
			uint64_t *unreadable)
{
	struct sample now;
	int ret = sample_locate(fs, &now,
				(struct piece){ sample->piece.window, sample->piece.id, bad });

	if (!ret)
		*unreadable +=
			bit_count(window_maps_agree(&sample->map, &now.map, bad)) * BLOCK_BYTES;
	return ret;
}

int sample_fetch(struct cowfs *fs, struct sample *sample, uint64_t *unreadable)
{
	uint64_t bad = 0;

	if (!sample->piece.mask)
		return 0;
	if (!sample->buffer && !(sample->buffer = memory_alloc_io(WINDOW_BYTES)))
		return -ENOMEM;

	int ret = fetch_window(fs, &sample->map, sample->piece.mask, sample->buffer, 0, &bad);

	sample->piece.mask &= ret ? 0 : ~bad;
	return ret || !bad || !unreadable ? ret : count_damage(fs, sample, bad, unreadable);
}
