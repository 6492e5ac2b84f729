#include "libcow/alloc/pinned.h"

#include <errno.h>
#include <stdlib.h>

#include "libcow/fs.h"

/* What one commit did to a bucket. It travels as a hook's argument. */
union bucket_change {
	struct {
		uint32_t bucket;
		int16_t data_blocks, nodes;
	};
	uint64_t word;
};

int pinned_init(struct pinned *pinned, const struct geometry *geometry)
{
	size_t bytes = geometry_groups(geometry) * sizeof(uint64_t);

	*pinned = (struct pinned){ .map = memory_zalloc(bytes), .emptied = memory_zalloc(bytes) };
	return pinned->map && pinned->emptied ? 0 : -ENOMEM;
}

void pinned_destroy(struct pinned *pinned)
{
	free(pinned->map);
	free(pinned->emptied);
}

/* The counts are read with no lock, so they are not copied as part of a struct. */
static void move(struct pinned *to, struct pinned *from)
{
	to->map = from->map;
	to->emptied = from->emptied;
	to->since = from->since;
	to->nodes = atomic_exchange(&from->nodes, 0);
	to->blocks = atomic_exchange(&from->blocks, 0);
	from->map = from->emptied = NULL;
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

	uint64_t *emptied = allocator->pinned.emptied;

	/* The buckets come first, or space could be promised that is not there yet. */
	allocator->reuses++;
	for (uint64_t group = 0; group < allocator->groups; group++)
		if (emptied[group]) {
			allocator->pinned.map[group] = 0;
			allocator_mark_free(allocator, group, emptied[group]);
		}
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

	bool is_pinned = pinned->map && pinned_has(pinned, bucket);

	pthread_mutex_unlock(&fs->allocator.lock);
	return is_pinned;
}

static union bucket_change change_between(uint64_t bucket, const struct alloc_value *old,
					  const struct alloc_value *new)
{
	int was = old->kind == BUCKET_DATA ? old->live : 0;
	int is = new->kind == BUCKET_DATA ? new->live : 0;

	return (union bucket_change){
		.bucket = (uint32_t)bucket,
		.data_blocks = (int16_t)(is - was),
		.nodes = (int16_t)((new->kind == BUCKET_NODE) - (old->kind == BUCKET_NODE)),
	};
}

static void apply(struct pinned *pinned, union bucket_change change)
{
	if (pinned_has(pinned, change.bucket))
		pinned->nodes += change.nodes;
	else
		pinned->blocks += change.data_blocks;
}

/* A checkpoint is made while no commit runs, so none can begin between the test and the lock. */
static void on_commit(void *owner, uint64_t word, uint64_t sequence)
{
	struct allocator *allocator = &((struct cowfs *)owner)->allocator;

	if (!allocator->pinned.blocks)
		return;
	pthread_mutex_lock(&allocator->lock);
	if (allocator->pinned.map)
		apply(&allocator->pinned, (union bucket_change){ .word = word });
	pthread_mutex_unlock(&allocator->lock);
}

/* Even with no checkpoint, for there may be one by the time that the transaction commits. */
int pinned_track(struct trans *trans, uint64_t bucket, const struct alloc_value *old,
		 const struct alloc_value *new)
{
	return trans_on_commit(trans, on_commit, change_between(bucket, old, new).word);
}

void pinned_count(struct pinned *pinned, uint64_t bucket, const struct alloc_value *alloc)
{
	apply(pinned, change_between(bucket, &(struct alloc_value){ 0 }, alloc));
}
