#include "libcow/data/ownership.h"

uint64_t window_own_blocks(struct trans *trans, const struct view *view,
			   const struct window_map *map)
{
	uint64_t own = (map->stored | map->reserved) & ~map->held_elsewhere;

	for_each_bit(block, own)
		if (map->ids[block] <= view->floor || window_block_is_pinned(trans, map, block))
			own &= ~bit_range(block, 1);
	return own;
}
