#include "libcow/data/block_cache.h"

#include <stdlib.h>

#include "base/memory.h"

struct cached_block {
	struct pointer pointer;
	uint64_t sum;
	uint8_t *plain; /* NULL in an empty slot */
};

void block_cache_init(struct block_cache *cache)
{
	*cache = (struct block_cache){ .lock = PTHREAD_MUTEX_INITIALIZER };
}

void block_cache_set_size(struct block_cache *cache, size_t bytes)
{
	pthread_mutex_lock(&cache->lock);
	block_cache_destroy(cache);
	cache->slots = NULL;
	cache->slot_count = bytes / BLOCK_BYTES;
	pthread_mutex_unlock(&cache->lock);
}

void block_cache_destroy(struct block_cache *cache)
{
	for (size_t i = 0; cache->slots && i < cache->slot_count; i++)
		free(cache->slots[i].plain);
	free(cache->slots);
}

uint8_t *block_cache_swap(struct block_cache *cache, struct pointer pointer,
			  const struct block_tag *tag, uint8_t *plain)
{
	if (tag->kind == TAG_NONE)
		return plain;
	pthread_mutex_lock(&cache->lock);
	if (!cache->slots && cache->slot_count)
		cache->slots = memory_zalloc(cache->slot_count * sizeof(*cache->slots));
	if (cache->slots) {
		struct cached_block *slot = &cache->slots[pointer.block % cache->slot_count];
		uint8_t *evicted = slot->plain;

		*slot = (struct cached_block){ pointer, tag->sum.low, plain };
		plain = evicted;
	}
	pthread_mutex_unlock(&cache->lock);
	return plain;
}

bool block_cache_copy(struct block_cache *cache, struct pointer pointer,
		      const struct block_tag *tag, uint8_t *to)
{
	pthread_mutex_lock(&cache->lock);

	const struct cached_block *slot =
		cache->slots ? &cache->slots[pointer.block % cache->slot_count] : NULL;
	bool found = slot && slot->plain && pointer_equal(slot->pointer, pointer) &&
		tag->kind != TAG_NONE && slot->sum == tag->sum.low;

	if (found)
		memcpy(to, slot->plain, BLOCK_BYTES);
	pthread_mutex_unlock(&cache->lock);
	return found;
}
