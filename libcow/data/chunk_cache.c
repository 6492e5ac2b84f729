#include "libcow/data/chunk_cache.h"

#include <stdlib.h>
#include <string.h>

void chunk_cache_init(struct chunk_cache *cache)
{
	*cache = (struct chunk_cache){ .lock = PTHREAD_MUTEX_INITIALIZER };
}

void chunk_cache_destroy(struct chunk_cache *cache)
{
	for (int i = 0; i < CHUNK_CACHE_SLOTS; i++)
		free(cache->slots[i].plain);
}

static bool holds(const struct cached_chunk *slot, const struct chunk_name *name)
{
	return slot->plain && !memcmp(&slot->name, name, sizeof(*name));
}

/* The chunk's own slot, or else the least recently used. */
static struct cached_chunk *slot_for(struct chunk_cache *cache, const struct chunk_name *name)
{
	struct cached_chunk *oldest = cache->slots;

	for (struct cached_chunk *slot = oldest; slot < cache->slots + CHUNK_CACHE_SLOTS; slot++) {
		if (holds(slot, name))
			return slot;
		if (slot->last_used < oldest->last_used)
			oldest = slot;
	}
	return oldest;
}

bool chunk_cache_copy(struct chunk_cache *cache, const struct chunk_name *name, void *to,
		      size_t offset, size_t size)
{
	pthread_mutex_lock(&cache->lock);

	struct cached_chunk *slot = slot_for(cache, name);
	bool found = holds(slot, name);

	if (found) {
		memcpy(to, slot->plain + offset, size);
		slot->last_used = ++cache->clock;
	}
	pthread_mutex_unlock(&cache->lock);
	return found;
}

void chunk_cache_give(struct chunk_cache *cache, const struct chunk_name *name, uint8_t *plain)
{
	pthread_mutex_lock(&cache->lock);

	struct cached_chunk *slot = slot_for(cache, name);
	uint8_t *evicted = slot->plain;

	*slot = (struct cached_chunk){ *name, plain, ++cache->clock };
	pthread_mutex_unlock(&cache->lock);
	free(evicted);
}
