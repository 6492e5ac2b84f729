#include "libcow/alloc/allocator.h"

#include <errno.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/random.h"
#include "libcow/fs.h"

enum {
	/* Left by ordinary claims, for the nodes that closing an epoch dirties itself. */
	CLAIM_MARGIN = 6,
	/* How far above the lowest free bucket to look for a wholly free group. */
	RUN_SEARCH_GROUPS = 64,
};

void allocator_init(struct allocator *allocator)
{
	/* Generations only need to differ, so where they start need not be stored. */
	*allocator = (struct allocator){ .lock = PTHREAD_MUTEX_INITIALIZER,
					 .generation = (uint32_t)random_u64() };
	CDS_INIT_LIST_HEAD(&allocator->open);
}

void allocator_destroy(struct allocator *allocator)
{
	struct open_bucket *open, *next;

	cds_list_for_each_entry_safe(open, next, &allocator->open, link)
		free(open);
	free(allocator->free_map);
	free(allocator->emptied.items);
	pinned_destroy(&allocator->pinned);
}

void allocator_mark_free(struct allocator *allocator, uint64_t group, uint64_t mask)
{
	if (allocator->pinned.map) {
		allocator->pinned.emptied[group] |= mask & allocator->pinned.map[group];
		mask &= ~allocator->pinned.map[group];
	}
	allocator->free += bit_count(mask & ~allocator->free_map[group]);
	allocator->free_map[group] |= mask;
	allocator->lowest_group = MIN(allocator->lowest_group, group);
}

struct loading {
	struct allocator *allocator;
	uint64_t next_group;
};

static int load_key(void *arg, const struct bkey *key)
{
	struct loading *loading = arg;
	const struct freespace_value *value = key->value;
	bool is_run = key->type == KEY_FREE_RUN;
	uint64_t first = key->pos.offset - (is_run ? value->word - 1 : 0);

	if (first < loading->next_group)
		return error_set(-EUCLEAN, "runs of free space overlap; run cowfs fsck -y");
	for (uint64_t group = first; group <= key->pos.offset; group++)
		allocator_mark_free(loading->allocator, group, is_run ? UINT64_MAX : value->word);
	loading->next_group = key->pos.offset + 1;
	return 0;
}

int allocator_load(struct cowfs *fs)
{
	struct allocator *allocator = &fs->allocator;

	if (allocator->free_map)
		return 0;
	allocator->groups = geometry_groups(&fs->btree.options.schema.geometry);
	allocator->free_map = memory_zalloc(allocator->groups * sizeof(uint64_t));
	if (!allocator->free_map)
		return -ENOMEM;

	int ret = btree_scan(&fs->btree, TREE_FREESPACE, POS_MIN, POS_MAX, load_key,
			     &(struct loading){ .allocator = allocator });

	/* Part of a map must not pass for the whole at the next attempt. */
	if (ret) {
		free(allocator->free_map);
		allocator->free_map = NULL;
		allocator->free = 0;
	}
	return ret;
}

static void collect_emptied(struct cowfs *fs)
{
	struct allocator *allocator = &fs->allocator;
	uint64_t settled = fs->btree.journal.settled;
	size_t kept = 0;

	if (settled == allocator->collected_at)
		return;
	allocator->collected_at = settled;
	for (size_t i = 0; i < allocator->emptied.count; i++) {
		struct emptied_bucket emptied = allocator->emptied.items[i];

		if (emptied.sequence > settled) {
			allocator->emptied.items[kept++] = emptied;
			continue;
		}
		allocator->reuses++;
		allocator_mark_free(allocator, emptied.bucket / GROUP_BUCKETS,
				    bit_range(emptied.bucket % GROUP_BUCKETS, 1));
	}
	allocator->emptied.count = kept;
}

static void queue_emptied(struct allocator *allocator, uint64_t bucket, uint64_t sequence)
{
	if (sequence <= allocator->collected_at)
		allocator->collected_at = 0;
	if (array_push(&allocator->emptied, (struct emptied_bucket){ bucket, sequence }))
		log_line("out of memory: a free bucket stays unused until the next mount");
}

/* Low buckets go first, so that a sparse image stays small. One must be free. */
static uint64_t lowest_free(struct allocator *allocator)
{
	while (!allocator->free_map[allocator->lowest_group])
		allocator->lowest_group++;
	return allocator->lowest_group * GROUP_BUCKETS +
		bit_first(allocator->free_map[allocator->lowest_group]);
}

/* Goes on after `last` within its group, else starts a whole group if one is near. */
static uint64_t choose_for_run(struct allocator *allocator, uint64_t last)
{
	uint64_t after = allocator->free_map[last / GROUP_BUCKETS] >> (last % GROUP_BUCKETS) >> 1;

	if (after)
		return last + 1 + bit_first(after);

	uint64_t lowest = lowest_free(allocator);
	uint64_t end = MIN(allocator->lowest_group + RUN_SEARCH_GROUPS, allocator->groups);

	for (uint64_t group = allocator->lowest_group; group < end; group++)
		if (allocator->free_map[group] == UINT64_MAX)
			return group * GROUP_BUCKETS;
	return lowest;
}

static struct pointer take(struct allocator *allocator, uint64_t bucket)
{
	allocator->free_map[bucket / GROUP_BUCKETS] &= ~bit_range(bucket % GROUP_BUCKETS, 1);
	allocator->free--;
	return (struct pointer){ .block = bucket * BUCKET_BLOCKS,
				 .generation = ++allocator->generation };
}

void allocator_withhold(struct allocator *allocator, uint64_t bucket)
{
	if (bit_test(allocator->free_map[bucket / GROUP_BUCKETS], bucket % GROUP_BUCKETS))
		take(allocator, bucket);
}

int64_t allocator_headroom(const struct cowfs *fs, enum stream stream)
{
	const struct space *space = &fs->space;
	int64_t claimed = fs->allocator.claimed, growth = fs->btree.uncounted_buckets;

	if (stream == STREAM_COLD)
		return allocator_spare(&fs->allocator) -
			MAX(claimed + CLAIM_MARGIN, space->node_reserve / 2);
	return allocator_spare(&fs->allocator) - space->cleaner_reserve -
		MAX(claimed + CLAIM_MARGIN, space->node_reserve + MAX(growth, 0));
}

static int open_new(struct cowfs *fs, enum stream stream, struct open_bucket **result)
{
	struct allocator *allocator = &fs->allocator;

	collect_emptied(fs);
	if (allocator_headroom(fs, stream) <= 0)
		return -ENOSPC;

	struct open_bucket *open = memory_zalloc(sizeof(*open));

	if (!open)
		return -ENOMEM;
	open->bucket = choose_for_run(allocator, allocator->streams[stream].last_bucket);
	open->next = take(allocator, open->bucket);
	allocator->streams[stream].last_bucket = open->bucket;
	cds_list_add(&open->link, &allocator->open);
	*result = open;
	return 0;
}

static int get_locked(struct cowfs *fs, enum stream stream, unsigned wanted,
		      struct allocation *allocation)
{
	struct open_bucket **filling = &fs->allocator.streams[stream].filling, *open = *filling;

	/* A whole window gets a bucket to itself, so that it stays one extent and dies as one. */
	if (!open || wanted == BUCKET_BLOCKS) {
		int ret = open_new(fs, stream, &open);

		if (ret && (ret != -ENOSPC || !open))
			return ret;
	}

	unsigned room = (unsigned)((open->bucket + 1) * BUCKET_BLOCKS - open->next.block);

	*allocation = (struct allocation){ open->next, MIN(wanted, room), open };
	open->next.block += allocation->blocks;
	open->pins++;
	if (wanted < room)
		*filling = open;
	else if (*filling == open)
		*filling = NULL;
	return 0;
}

int allocator_get(struct cowfs *fs, enum stream stream, unsigned wanted,
		  struct allocation *allocation)
{
	pthread_mutex_lock(&fs->allocator.lock);

	int ret = get_locked(fs, stream, wanted, allocation);

	pthread_mutex_unlock(&fs->allocator.lock);
	return ret;
}

void allocator_unpin(struct cowfs *fs, struct open_bucket *pin)
{
	struct allocator *allocator = &fs->allocator;

	pthread_mutex_lock(&allocator->lock);
	if (!--pin->pins && pointer_bucket(pin->next) != pin->bucket) {
		if (!pin->has_key)
			queue_emptied(allocator, pin->bucket, pin->emptied_at);
		cds_list_del(&pin->link);
		free(pin);
	}
	pthread_mutex_unlock(&allocator->lock);
}

static struct open_bucket *find_open(struct allocator *allocator, uint64_t bucket)
{
	struct open_bucket *open;

	cds_list_for_each_entry(open, &allocator->open, link)
		if (open->bucket == bucket)
			return open;
	return NULL;
}

bool allocator_is_open(struct allocator *allocator, uint64_t bucket)
{
	pthread_mutex_lock(&allocator->lock);

	bool is_open = find_open(allocator, bucket);

	pthread_mutex_unlock(&allocator->lock);
	return is_open;
}

size_t allocator_emptied_count(struct allocator *allocator)
{
	pthread_mutex_lock(&allocator->lock);

	size_t count = allocator->emptied.count;

	pthread_mutex_unlock(&allocator->lock);
	return count;
}

static void note_key(struct allocator *allocator, uint64_t bucket, bool has_key, uint64_t sequence)
{
	pthread_mutex_lock(&allocator->lock);

	struct open_bucket *open = find_open(allocator, bucket);

	if (open) {
		open->has_key = has_key;
		open->emptied_at = sequence;
	} else if (!has_key && allocator->free_map) {
		queue_emptied(allocator, bucket, sequence);
	}
	pthread_mutex_unlock(&allocator->lock);
}

void allocator_bucket_used(void *owner, uint64_t bucket, uint64_t sequence)
{
	note_key(&((struct cowfs *)owner)->allocator, bucket, true, sequence);
}

void allocator_bucket_emptied(void *owner, uint64_t bucket, uint64_t sequence)
{
	note_key(&((struct cowfs *)owner)->allocator, bucket, false, sequence);
}

bool allocator_claim(void *owner, unsigned buckets, bool force)
{
	struct allocator *allocator = &((struct cowfs *)owner)->allocator;

	pthread_mutex_lock(&allocator->lock);

	bool granted = force || allocator->free - allocator->claimed >= buckets + CLAIM_MARGIN;

	if (granted)
		allocator->claimed += buckets;
	pthread_mutex_unlock(&allocator->lock);
	return granted;
}

void allocator_unclaim(void *owner, unsigned buckets)
{
	((struct cowfs *)owner)->allocator.claimed -= buckets;
}

int allocator_take_for_node(void *owner, struct pointer *pointer)
{
	struct allocator *allocator = &((struct cowfs *)owner)->allocator;
	int ret = 0;

	pthread_mutex_lock(&allocator->lock);
	collect_emptied(owner);
	if (allocator->free)
		*pointer = take(allocator, lowest_free(allocator));
	else
		ret = error_set(-ENOSPC, "no bucket is free for a tree node");
	pthread_mutex_unlock(&allocator->lock);
	return ret;
}

int allocator_settle(void *owner)
{
	struct cowfs *fs = owner;
	int ret = journal_settle(&fs->btree.journal);

	pthread_mutex_lock(&fs->allocator.lock);
	collect_emptied(fs);
	pthread_mutex_unlock(&fs->allocator.lock);
	return ret;
}
