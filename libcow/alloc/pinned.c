#include "libcow/alloc/pinned.h"

#include <errno.h>
#include <stdlib.h>

#include "libcow/fs.h"

/* What one commit did to a bucket. It travels as a hook's argument. */
union bucket_change {
	struct {
		uint64_t bucket : 40;
		int64_t data_blocks : 16, nodes : 8;
	};
	uint64_t word;
};

int pinned_init(struct pinned *pinned, struct free_map *map, const struct geometry *geometry)
{
	*pinned = (struct pinned){ .map = map->taken };
	map->taken = (struct bucket_set){ 0 };
	for (unsigned member = 0; member < MEMBERS_MAX; member++) {
		int64_t buckets = geometry_buckets(geometry, member) - map->members[member].free;

		pinned->member_blocks[member] = buckets * (int64_t)BUCKET_BLOCKS;
		pinned->blocks += pinned->member_blocks[member];
	}
	return bucket_set_fit(&pinned->emptied, geometry);
}

void pinned_destroy(struct pinned *pinned)
{
	bucket_set_destroy(&pinned->map);
	bucket_set_destroy(&pinned->emptied);
}

uint64_t pinned_keep_back(struct pinned *pinned, uint64_t group, uint64_t mask)
{
	uint64_t kept = mask & bucket_set_word(&pinned->map, group);

	bucket_set_put_word(&pinned->emptied, group,
			    bucket_set_word(&pinned->emptied, group) | kept);
	return mask & ~kept;
}

/* The counts are read with no lock, so they are not copied as part of a struct. */
static void move(struct pinned *to, struct pinned *from)
{
	to->map = from->map;
	to->emptied = from->emptied;
	to->since = from->since;
	to->nodes = atomic_exchange(&from->nodes, 0);
	for (unsigned member = 0; member < MEMBERS_MAX; member++)
		to->member_blocks[member] = from->member_blocks[member];
	to->blocks = atomic_exchange(&from->blocks, 0);
	from->map = from->emptied = (struct bucket_set){ 0 };
}

void pinned_install(struct cowfs *fs, struct pinned *pinned)
{
	pthread_mutex_lock(&fs->allocator.lock);
	move(&fs->allocator.pinned, pinned);
	pthread_mutex_unlock(&fs->allocator.lock);
}

void pinned_release(struct cowfs *fs)
{
	struct allocator *allocator = &fs->allocator;
	struct pinned former = { 0 };

	pthread_mutex_lock(&allocator->lock);

	/* The buckets come first, or space could be promised that is not there yet. */
	allocator->reuses++;
	bucket_set_destroy(&allocator->pinned.map);
	for (uint64_t group = 0, emptied;
	     (emptied = bucket_set_next(&allocator->pinned.emptied, &group)); group++)
		allocator_mark_free(allocator, group, emptied);
	move(&former, &allocator->pinned);
	pthread_mutex_unlock(&allocator->lock);
	pinned_destroy(&former);
}

bool bucket_is_pinned(struct cowfs *fs, uint64_t bucket)
{
	const struct pinned *pinned = &fs->allocator.pinned;

	if (!pinned->blocks)
		return false;
	pthread_mutex_lock(&fs->allocator.lock);

	bool is_pinned = pinned_has(pinned, bucket);

	pthread_mutex_unlock(&fs->allocator.lock);
	return is_pinned;
}

void pinned_count(struct pinned *pinned, uint64_t bucket, int data_blocks, int nodes)
{
	if (pinned_has(pinned, bucket)) {
		pinned->nodes += nodes;
		return;
	}
	pinned->blocks += data_blocks;
	pinned->member_blocks[bucket_member(bucket)] += data_blocks;
}

/* A checkpoint is made while no commit runs, so none can begin between the test and the lock. */
static void on_commit(void *owner, uint64_t word, uint64_t sequence)
{
	struct allocator *allocator = &((struct cowfs *)owner)->allocator;
	union bucket_change change = { .word = word };

	if (!allocator->pinned.blocks)
		return;
	pthread_mutex_lock(&allocator->lock);
	if (allocator->pinned.blocks)
		pinned_count(&allocator->pinned, change.bucket, change.data_blocks, change.nodes);
	pthread_mutex_unlock(&allocator->lock);
}

/* Even with no checkpoint, for there may be one by the time that the transaction commits. */
int pinned_track(struct trans *trans, uint64_t bucket, int data_blocks, int nodes)
{
	union bucket_change change = { { bucket, data_blocks, nodes } };

	return trans_on_commit(trans, on_commit, change.word);
}
