/*
 * The buckets that the checkpoint keeps. The live trees know nothing of them: a pinned bucket
 * that empties is free as far as they tell, and only the allocator holds it back.
 *
 * P1. A pinned bucket is neither reused nor cleaned. Appending to it is harmless, since the
 *     checkpoint's pointers say how much of it they cover.
 * P2. It counts as used, whole, whatever is still live in it. So deleting frees nothing there,
 *     but takes nothing either.
 * P3. A live node in a pinned bucket counts a second time, and a free bucket is kept for it:
 *     rewriting it gives none back. So the rest of the device is like a smaller filesystem with
 *     the same reserves, and no amount of deleting can use those up.
 */
#pragma once

#include <stdatomic.h>

#include "btree/trans.h"
#include "libcow/alloc/free_map.h"

struct cowfs;

/* It changes only under the allocator's lock. All zeros means that there is no checkpoint. */
struct pinned {
	struct bucket_set map;
	struct bucket_set emptied; /* those of them that would be free */
	struct timestamp since;
	_Atomic int64_t blocks; /* of all pinned buckets, and of the live data outside them */
	_Atomic int64_t member_blocks[MEMBERS_MAX]; /* the same by member */
	_Atomic int64_t nodes;			    /* how many pinned buckets hold a live node */
};

/* Pins what a map does not list as free, and takes the map over. pinned_destroy() is always due. */
int pinned_init(struct pinned *pinned, struct free_map *map, const struct geometry *geometry);
void pinned_destroy(struct pinned *pinned);

static inline bool pinned_has(const struct pinned *pinned, uint64_t bucket)
{
	return bucket_set_has(&pinned->map, bucket);
}

/* For buckets of a group that have emptied: notes those that are pinned, and returns the others. */
uint64_t pinned_keep_back(struct pinned *pinned, uint64_t group, uint64_t mask);

/* Puts a set, none of which may be free, in force, and leaves `pinned` all zeros. */
void pinned_install(struct cowfs *fs, struct pinned *pinned);

/* Ends that, and frees the buckets that emptied meanwhile. */
void pinned_release(struct cowfs *fs);

bool bucket_is_pinned(struct cowfs *fs, uint64_t bucket);

/* For buckets_count(): has the commit keep the counts right. */
int pinned_track(struct trans *trans, uint64_t bucket, int data_blocks, int nodes);

/* Adds what a bucket holds to the counts. */
void pinned_count(struct pinned *pinned, uint64_t bucket, int data_blocks, int nodes);
