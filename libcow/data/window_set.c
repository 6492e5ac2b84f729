#include "libcow/data/window_set.h"

#include <stdlib.h>
#include <string.h>

static size_t search(const struct window_set *set, uint64_t index)
{
	size_t low = 0, high = set->windows.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (set->windows.items[middle]->index < index)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct dirty_window *window_set_next(const struct window_set *set, uint64_t index)
{
	size_t at = search(set, index);

	return at < set->windows.count ? set->windows.items[at] : NULL;
}

struct dirty_window *window_set_find(const struct window_set *set, uint64_t index)
{
	struct dirty_window *window = window_set_next(set, index);

	return window && window->index == index ? window : NULL;
}

static struct dirty_window *insert(struct window_set *set, uint64_t index)
{
	struct dirty_window *window =
		array_reserve(&set->windows, 1) ? NULL : memory_alloc(sizeof(*window));

	if (!window)
		return NULL;

	size_t at = search(set, index);
	struct dirty_window **slot = &set->windows.items[at];

	memmove(slot + 1, slot, (set->windows.count++ - at) * sizeof(struct dirty_window *));
	window->index = index;
	window->mask = 0;
	return *slot = window;
}

struct dirty_window *window_set_add(struct window_set *set, uint64_t block_number, uint8_t *block)
{
	uint64_t index = block_number / WINDOW_BLOCKS;
	struct dirty_window *window = window_set_find(set, index) ?: insert(set, index);

	if (window) {
		window->mask |= bit_range(block_number % WINDOW_BLOCKS, 1);
		window->blocks[block_number % WINDOW_BLOCKS] = block;
	}
	return window;
}

unsigned dirty_window_clear(struct dirty_window *window)
{
	unsigned count = bit_count(window->mask);

	for_each_bit(block, window->mask)
		free(window->blocks[block]);
	window->mask = 0;
	return count;
}

uint64_t window_set_free(struct window_set *set)
{
	uint64_t count = 0;

	for (size_t i = 0; i < set->windows.count; i++) {
		count += dirty_window_clear(set->windows.items[i]);
		free(set->windows.items[i]);
	}
	free(set->windows.items);
	*set = (struct window_set){ 0 };
	return count;
}
