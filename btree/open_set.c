#include "btree/open_set.h"

#include <stdlib.h>
#include <string.h>

/* Its pointer in the index, and the allocator's own header. */
enum {
	KEY_OVERHEAD = 24
};

static size_t footprint(const struct open_key *key)
{
	return sizeof(*key) + key->size + KEY_OVERHEAD;
}

struct open_key *open_key_new(const struct bkey *key)
{
	struct open_key *copy = memory_alloc(sizeof(*copy) + key->size);

	if (!copy)
		return NULL;
	*copy = (struct open_key){ .pos = key->pos, .size = key->size, .type = key->type };
	if (key->size)
		memcpy(copy->value, key->value, key->size);
	return copy;
}

size_t open_set_search(const struct open_set *set, struct bpos pos)
{
	size_t low = 0, high = set->index.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (bpos_before(set->index.items[middle]->pos, pos))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void open_set_insert(struct open_set *set, size_t at, struct open_key *key)
{
	struct open_key **slot = &set->index.items[at];

	memmove(slot + 1, slot, (set->index.count++ - at) * sizeof(struct open_key *));
	*slot = key;
	set->bytes += footprint(key);
}

void open_set_replace(struct open_set *set, size_t at, struct open_key *key)
{
	set->bytes += footprint(key) - footprint(set->index.items[at]);
	free(set->index.items[at]);
	set->index.items[at] = key;
}

void open_set_remove(struct open_set *set, size_t at)
{
	struct open_key **slot = &set->index.items[at];

	set->bytes -= footprint(*slot);
	free(*slot);
	memmove(slot, slot + 1, (--set->index.count - at) * sizeof(struct open_key *));
}

void open_set_free(struct open_set *set)
{
	for (size_t i = 0; i < set->index.count; i++)
		free(set->index.items[i]);
	free(set->index.items);
	*set = (struct open_set){ 0 };
}
