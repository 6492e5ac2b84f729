/*
 * A hash table from numbers to numbers. All zeros is an empty one.
 *
 * Its pairs lie in `items` in the order in which they came, so a loop over them also meets those
 * that it adds. That makes it a list of work in which nothing is done twice.
 */
#pragma once

#include "base/memory.h"

struct number_pair {
	uint64_t key, value;
};

struct number_map {
	struct number_pair *items;
	size_t count, capacity;
	size_t *slots; /* each is 0, or one more than an index of `items` */
	unsigned slot_bits;
};

void number_map_free(struct number_map *map);

/* Adds or replaces. 0 or -ENOMEM. */
int number_map_set(struct number_map *map, uint64_t key, uint64_t value);

/* 0 if the key is not there. */
uint64_t number_map_get(const struct number_map *map, uint64_t key);
