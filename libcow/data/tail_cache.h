/*
 * The last blocks of files that were lately written. The kernel caches no page that a write
 * filled only in part, so the next read or append would otherwise wait for the device.
 *
 * A block is known by its pointer and tag, which the reader has just looked up, so nothing needs
 * to be invalidated. Blocks with no tag may be overwritten in place, and are not kept.
 */
#pragma once

#include <pthread.h>

#include "format/geometry.h"
#include "format/tag.h"

/* A block's slot follows from its place, so the oldest give way as the allocator moves on. */
struct tail_cache {
	pthread_mutex_t lock;
	struct cached_tail *slots; /* NULL until the first is kept */
	size_t slot_count;
};

void tail_cache_init(struct tail_cache *cache);
void tail_cache_set_size(struct tail_cache *cache, size_t bytes);
void tail_cache_destroy(struct tail_cache *cache);

/* Offers the plain bytes of a stored block. Returns a block that the caller now owns, or NULL. */
uint8_t *tail_cache_swap(struct tail_cache *cache, struct pointer pointer,
			 const struct block_tag *tag, uint8_t *plain);

/* Copies the block, if it is there. */
bool tail_cache_copy(struct tail_cache *cache, struct pointer pointer, const struct block_tag *tag,
		     uint8_t *to);
