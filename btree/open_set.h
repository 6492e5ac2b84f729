/*
 * The open set of a node: the keys changed since it was last sealed. They are unpacked and
 * allocated one by one, under a sorted index of pointers that is cheap to update. A transaction
 * stages its updates in the same form, so committing one only moves pointers.
 */
#pragma once

#include "base/memory.h"
#include "format/bkey.h"

struct open_key {
	struct bpos pos;
	uint16_t size;
	uint8_t type;
	uint8_t value[];
};

struct open_set {
	ARRAY(struct open_key *) index;
	size_t bytes; /* of memory, roughly */
};

/* A copy of `key` that the caller frees, or NULL. */
struct open_key *open_key_new(const struct bkey *key);

static inline struct bkey open_key_view(const struct open_key *key)
{
	return (struct bkey){ key->pos, key->type, key->size, key->value };
}

/* The index of the first key at or after `pos`. */
size_t open_set_search(const struct open_set *set, struct bpos pos);

/* Takes over `key`. The index must have room for it. */
void open_set_insert(struct open_set *set, size_t at, struct open_key *key);
void open_set_replace(struct open_set *set, size_t at, struct open_key *key);
void open_set_remove(struct open_set *set, size_t at);
void open_set_free(struct open_set *set);
