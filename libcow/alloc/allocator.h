/*
 * Handing out buckets and blocks. It works from memory alone, so an epoch can use it while the
 * trees are sealed. The trees learn of an allocation when a key that points to it is committed;
 * a crash before that simply forgets it.
 *
 * A1. A bucket is filled front to back, once. It is reused only after it has emptied.
 * A2. An emptied bucket is free only once recovery can no longer drop the entry that emptied it.
 * A3. Data never takes the buckets that dirty nodes have claimed, nor the reserve for more.
 * A4. An open bucket, one that is being filled or has writes in flight, is never freed or
 *     cleaned, even while nothing points to it.
 * A5. Nor is one that the checkpoint has pinned; see pinned.h.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <urcu/list.h>

#include "base/memory.h"
#include "libcow/alloc/pinned.h"

struct cowfs;

/* Data that has survived until a cleaning tends to stay, so it is kept apart from new data. */
enum stream {
	STREAM_HOT,
	STREAM_COLD, /* the cleaner's, which may also dip into the reserve */
	STREAM_COUNT,
};

struct open_bucket {
	struct pointer next; /* its first unused block */
	uint64_t bucket;
	unsigned pins;
	bool has_key;	     /* in the alloc tree */
	uint64_t emptied_at; /* if not, the entry that last removed it */
	struct cds_list_head link;
};

struct emptied_bucket {
	uint64_t bucket;
	uint64_t sequence;
};

struct allocator {
	pthread_mutex_t lock;
	uint64_t *free_map; /* a word for each group; NULL until loaded */
	uint64_t groups;
	uint64_t lowest_group; /* none below has a free bucket */
	_Atomic int64_t free, claimed;
	_Atomic uint64_t reuses; /* rises before any emptied bucket can be written to again */
	uint32_t generation;

	struct {
		struct open_bucket *filling;
		uint64_t last_bucket;
	} streams[STREAM_COUNT];
	struct cds_list_head open;
	ARRAY(struct emptied_bucket) emptied; /* waiting for A2 */
	uint64_t collected_at; /* the journal's settled sequence when those were last looked at */
	struct pinned pinned;
};

struct allocation {
	struct pointer pointer;
	unsigned blocks;
	struct open_bucket *pin; /* to release once its keys are committed, or never will be */
};

void allocator_init(struct allocator *allocator);
void allocator_destroy(struct allocator *allocator);

/* Reads the freespace tree, unless that was done. */
int allocator_load(struct cowfs *fs);

/* Frees buckets of a group, but for those that are pinned. Needs the lock. */
void allocator_mark_free(struct allocator *allocator, uint64_t group, uint64_t mask);

/* Keeps a bucket from being handed out, if it is free. For a repair, before anything is written. */
void allocator_withhold(struct allocator *allocator, uint64_t bucket);

/* Allocates from 1 to `wanted` blocks. -ENOSPC means that the cleaner must make room. */
int allocator_get(struct cowfs *fs, enum stream stream, unsigned wanted,
		  struct allocation *allocation);
void allocator_unpin(struct cowfs *fs, struct open_bucket *pin);

/* The free buckets, less those that are kept for rewriting pinned nodes. */
static inline int64_t allocator_spare(const struct allocator *allocator)
{
	return allocator->free - allocator->pinned.nodes;
}

/* How many more buckets a stream may open; negative if the reserve is short. */
int64_t allocator_headroom(const struct cowfs *fs, enum stream stream);

bool allocator_is_open(struct allocator *allocator, uint64_t bucket);
size_t allocator_emptied_count(struct allocator *allocator);

/* Commit hooks: a bucket's alloc key was made, or removed. */
void allocator_bucket_used(void *owner, uint64_t bucket, uint64_t sequence);
void allocator_bucket_emptied(void *owner, uint64_t bucket, uint64_t sequence);

/* See struct btree_space. The owner is the filesystem. */
bool allocator_claim(void *owner, unsigned buckets, bool force);
void allocator_unclaim(void *owner, unsigned buckets);
int allocator_take_for_node(void *owner, struct pointer *pointer);
int allocator_settle(void *owner);
