#include "libcow/data/tail_cache.h"

#include <stdlib.h>

#include "base/memory.h"

struct cached_tail {
	struct pointer pointer;
	uint64_t sum;
	uint8_t *plain; /* NULL in an empty slot */
};

void tail_cache_init(struct tail_cache *cache)
{
	*cache = (struct tail_cache){ .lock = PTHREAD_MUTEX_INITIALIZER };
}

void tail_cache_set_size(struct tail_cache *cache, size_t bytes)
{
	cache->slot_count = bytes / BLOCK_BYTES;
}

void tail_cache_destroy(struct tail_cache *cache)
{
	for (size_t i = 0; cache->slots && i < cache->slot_count; i++)
		free(cache->slots[i].plain);
	free(cache->slots);
}

uint8_t *tail_cache_swap(struct tail_cache *cache, struct pointer pointer,
			 const struct block_tag *tag, uint8_t *plain)
{
	if (tag->kind == TAG_NONE || !cache->slot_count)
		return plain;
	pthread_mutex_lock(&cache->lock);
	cache->slots = cache->slots ?: memory_zalloc(cache->slot_count * sizeof(*cache->slots));
	if (cache->slots) {
		struct cached_tail *slot = &cache->slots[pointer.block % cache->slot_count];
		uint8_t *evicted = slot->plain;

		*slot = (struct cached_tail){ pointer, tag->sum.low, plain };
		plain = evicted;
	}
	pthread_mutex_unlock(&cache->lock);
	return plain;
}

bool tail_cache_copy(struct tail_cache *cache, struct pointer pointer, const struct block_tag *tag,
		     uint8_t *to)
{
	pthread_mutex_lock(&cache->lock);

	const struct cached_tail *slot =
		cache->slots ? &cache->slots[pointer.block % cache->slot_count] : NULL;
	bool found = slot && slot->plain && pointer_equal(slot->pointer, pointer) &&
		tag->kind != TAG_NONE && slot->sum == tag->sum.low;

	if (found)
		memcpy(to, slot->plain, BLOCK_BYTES);
	pthread_mutex_unlock(&cache->lock);
	return found;
}
