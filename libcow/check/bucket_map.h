/* What the pointers say of each bucket. Only the parts of a device that are used take memory. */
#pragma once

#include "format/space.h"

struct bucket_use {
	uint64_t blocks; /* that something points to */
	uint32_t generation;
	uint8_t kind;	     /* 0 if the bucket is free */
	uint8_t stripe_live; /* for the ID of a stripe; see stripe_as_bucket() */
	bool striped : 1;
	bool needed : 1; /* by the filesystem as it is on the device, so a repair must spare it */
	bool contested : 1; /* pointers to it contradict each other */
	bool lacks_backpointer : 1;
};

struct bucket_map {
	struct bucket_use **pages[MEMBERS_MAX];
	uint64_t page_count[MEMBERS_MAX];
};

int bucket_map_init(struct bucket_map *map, const struct geometry *geometry);
void bucket_map_destroy(struct bucket_map *map);

/* The entry of a bucket within the geometry. NULL if it has none yet. */
struct bucket_use *bucket_map_find(const struct bucket_map *map, uint64_t bucket);

/* The same, but makes one, and marks the bucket as needed. NULL if out of memory. */
struct bucket_use *bucket_map_add(struct bucket_map *map, uint64_t bucket);

/* Advances *bucket to the first from there that was added. NULL if there is none. */
struct bucket_use *bucket_map_next(const struct bucket_map *map, uint64_t *bucket);
