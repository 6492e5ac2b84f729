/*
 * Which buckets are free, in memory. It is the allocator's, and all calls need its lock.
 *
 * Low buckets go first, so that a sparse image stays small, and so does the map: it lists the
 * buckets that are *not* free. Those beyond a member's end are never handed out, but may be in use
 * while it is being shrunk.
 */
#pragma once

#include <stdatomic.h>

#include "btree/btree.h"
#include "format/bucket_set.h"

struct free_map {
	struct bucket_set taken;
	uint64_t first_bucket; /* of each member */
	struct {
		_Atomic uint64_t end;  /* the first bucket that it lacks, as an address */
		uint64_t lowest_group; /* none below has a free bucket */
		_Atomic int64_t free;
	} members[MEMBERS_MAX];
};

/* Reads a freespace tree into a map that is all zeros, which it is again after a failure. */
int free_map_load(struct free_map *map, struct btree *btree);
void free_map_destroy(struct free_map *map);

/* Moves the end of a member. `taken` must have room up to there. */
void free_map_set_end(struct free_map *map, unsigned member, uint64_t end);

/* How many of a member's buckets beyond its end are taken. */
int64_t free_map_taken_beyond(const struct free_map *map, unsigned member);

/* The free buckets of a group. */
uint64_t free_map_word(const struct free_map *map, uint64_t group);

void free_map_take(struct free_map *map, uint64_t group, uint64_t mask);
void free_map_give(struct free_map *map, uint64_t group, uint64_t mask);

/* These choose a bucket of a member that has one free. */
uint64_t free_map_lowest(struct free_map *map, unsigned member);

/* Goes on after `last` within its group, else starts a whole group if one is near. */
uint64_t free_map_for_run(struct free_map *map, unsigned member, uint64_t last);
