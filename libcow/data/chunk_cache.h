/*
 * The chunks that were last read in part, decompressed. A chunk is known by the pointer to its
 * first stored block, which the reader has just looked up, so nothing needs to be invalidated.
 */
#pragma once

#include <pthread.h>

#include "format/compression.h"

enum {
	CHUNK_CACHE_SLOTS = 32
};

struct chunk_name {
	struct pointer pointer;
	struct chunk chunk;
} ON_DISK;

struct cached_chunk {
	struct chunk_name name;
	uint8_t *plain; /* NULL in an empty slot */
	uint64_t last_used;
};

struct chunk_cache {
	pthread_mutex_t lock;
	uint64_t clock;
	struct cached_chunk slots[CHUNK_CACHE_SLOTS];
};

void chunk_cache_init(struct chunk_cache *cache);
void chunk_cache_destroy(struct chunk_cache *cache);

/* Copies some of a chunk's bytes, if it is there. */
bool chunk_cache_copy(struct chunk_cache *cache, const struct chunk_name *name, void *to,
		      size_t offset, size_t size);

/* Takes over `plain`, and frees it in the end. */
void chunk_cache_give(struct chunk_cache *cache, const struct chunk_name *name, uint8_t *plain);
