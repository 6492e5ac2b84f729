/* An ordered set of pairs of numbers, at a bit for each where they are dense. Zeros is empty. */
#pragma once

#include "base/memory.h"

struct sparse_word {
	uint64_t major, index, bits; /* for the minors from 64 * index on */
};

struct sparse_set {
	ARRAY(struct sparse_word) words;
	size_t sorted; /* how many there were after the last sorting */
};

struct sparse_pair {
	uint64_t major, minor;
};

/* 0 or -ENOMEM. */
int sparse_set_add(struct sparse_set *set, uint64_t major, uint64_t minor);

/* Due between adding and the calls below. */
void sparse_set_sort(struct sparse_set *set);

/* Moves `pair` to the first member that is not below it, if there is one. */
bool sparse_set_seek(const struct sparse_set *set, struct sparse_pair *pair);

uint64_t sparse_set_count_from(const struct sparse_set *set, struct sparse_pair pair);

/* The last member's minor, or 0. */
uint64_t sparse_set_last(const struct sparse_set *set);

void sparse_set_free(struct sparse_set *set);
