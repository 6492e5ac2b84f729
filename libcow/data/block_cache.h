/*
 * What was lately written of small files, and the last blocks of others. The kernel's cache mostly
 * lacks them, so the next read or append would otherwise wait for the device.
 *
 * A block is known by its pointer and tag, which the reader has just looked up, so nothing needs
 * to be invalidated. Blocks with no tag may be overwritten in place, and are not kept.
 */
#pragma once

#include <pthread.h>

#include "format/geometry.h"
#include "format/tag.h"

/* A block's slot follows from its place, so the oldest give way as the allocator moves on. */
struct block_cache {
	pthread_mutex_t lock;
	struct cached_block *slots; /* NULL until the first is kept */
	size_t slot_count;
};

void block_cache_init(struct block_cache *cache);
void block_cache_set_size(struct block_cache *cache, size_t bytes);
void block_cache_destroy(struct block_cache *cache);

/* Offers the plain bytes of a stored block. Returns a block that the caller now owns, or NULL. */
uint8_t *block_cache_swap(struct block_cache *cache, struct pointer pointer,
			  const struct block_tag *tag, uint8_t *plain);

/* Copies the block, if it is there. */
bool block_cache_copy(struct block_cache *cache, struct pointer pointer,
		      const struct block_tag *tag, uint8_t *to);
