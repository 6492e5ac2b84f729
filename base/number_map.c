#include "base/number_map.h"

#include <errno.h>
#include <stdlib.h>

enum {
	SLOT_BITS_MIN = 4
};

/* 2^64 divided by the golden ratio, which spreads runs of numbers evenly. */
#define SPREAD UINT64_C(0x9e3779b97f4a7c15)

void number_map_free(struct number_map *map)
{
	free(map->items);
	free(map->slots);
	*map = (struct number_map){ 0 };
}

/* The slot that has the key, or the empty one where it belongs. */
static size_t *find_slot(const struct number_map *map, uint64_t key)
{
	size_t at = key * SPREAD >> (64 - map->slot_bits);

	while (map->slots[at] && map->items[map->slots[at] - 1].key != key)
		at = (at + 1) & bit_range(0, map->slot_bits);
	return &map->slots[at];
}

static int grow_slots(struct number_map *map)
{
	unsigned bits = MAX(map->slot_bits + 1, SLOT_BITS_MIN);
	size_t *slots = memory_zalloc(sizeof(*slots) << bits);

	if (!slots)
		return -ENOMEM;
	free(map->slots);
	map->slots = slots;
	map->slot_bits = bits;
	for (size_t i = 0; i < map->count; i++)
		*find_slot(map, map->items[i].key) = i + 1;
	return 0;
}

int number_map_set(struct number_map *map, uint64_t key, uint64_t value)
{
	bool crowded = map->count >= ((size_t)1 << map->slot_bits) / 2;
	int ret = (crowded ? grow_slots(map) : 0) ?: array_reserve(map, 1);

	if (ret)
		return ret;

	size_t *slot = find_slot(map, key);

	if (!*slot)
		*slot = ++map->count;
	map->items[*slot - 1] = (struct number_pair){ key, value };
	return 0;
}

uint64_t number_map_get(const struct number_map *map, uint64_t key)
{
	size_t slot = map->count ? *find_slot(map, key) : 0;

	return slot ? map->items[slot - 1].value : 0;
}
