/* Which blocks of a window a subvolume has to itself. */
#pragma once

#include "libcow/data/extents.h"

/*
 * The stored and reserved blocks that no snapshot, other file or checkpoint keeps, so that
 * replacing one gives its space back.
 */
uint64_t window_own_blocks(struct trans *trans, const struct view *view,
			   const struct window_map *map);
