#include "libcow/alloc/discard.h"

#include "libcow/fs.h"

enum {
	ROUND_MS = 2000,
	ROUNDS_PUT_OFF_MAX = 30,
};

void discarder_init(struct discarder *discarder)
{
	*discarder = (struct discarder){ .busy = PTHREAD_MUTEX_INITIALIZER,
					 .run_lock = PTHREAD_MUTEX_INITIALIZER };
}

void discarder_destroy(struct discarder *discarder)
{
	bucket_set_destroy(&discarder->due);
}

void discarder_note_free(struct discarder *discarder, uint64_t group, uint64_t mask)
{
	if (!mask || !bit_test(discarder->members, (unsigned)(group / MEMBER_GROUPS)))
		return;
	bucket_set_put_word(&discarder->due, group, bucket_set_word(&discarder->due, group) | mask);
	worker_schedule(&discarder->worker, ROUND_MS);
}

void discarder_note_taken(struct discarder *discarder, uint64_t bucket)
{
	discarder->was_taken_from = true;
	bucket_set_put(&discarder->due, bucket, false);
	if (bucket / GROUP_BUCKETS == discarder->busy_group &&
	    bit_test(discarder->busy_mask, bucket % GROUP_BUCKETS)) {
		pthread_mutex_lock(&discarder->busy);
		pthread_mutex_unlock(&discarder->busy);
	}
}

int discarder_enable(struct cowfs *fs, bool after_crash)
{
	struct allocator *allocator = &fs->allocator;
	struct discarder *discarder = &allocator->discarder;

	pthread_mutex_lock(&allocator->lock);

	int ret = bucket_set_fit(&discarder->due, &fs->btree.options.schema.geometry);

	discarder->members = 0;
	for_each_bit(member, ret ? 0 : fs->pool.active)
		if (discarder->when == COWFS_DISCARD_ALWAYS ||
		    (discarder->when == COWFS_DISCARD_IMAGES &&
		     pool_device(&fs->pool, member)->is_image))
			discarder->members |= MEMBER_BIT(member);
	for_each_bit(member, after_crash ? discarder->members : 0) {
		for (uint64_t index = 0; index < allocator->map.taken.top[member]; index++) {
			uint64_t group = member * MEMBER_GROUPS + index;

			discarder_note_free(discarder, group,
					    free_map_word(&allocator->map, group));
		}
	}
	pthread_mutex_unlock(&allocator->lock);
	return ret;
}

static int discard_group(struct device *device, uint64_t group, uint64_t mask)
{
	uint64_t start = group % MEMBER_GROUPS * GROUP_BUCKETS;
	unsigned first, count;
	int ret = 0;

	while (!ret && bit_take_run(&mask, &first, &count))
		ret = device_discard(device, (start + first) * BUCKET_BYTES, count * BUCKET_BYTES);
	if (ret && ret != -EOPNOTSUPP)
		log_line("%s; it is not asked again", error_message(ret));
	return ret;
}

static void discard_due(struct cowfs *fs, const _Atomic bool *stopping)
{
	struct allocator *allocator = &fs->allocator;
	struct discarder *discarder = &allocator->discarder;
	uint64_t mask;

	pthread_mutex_lock(&discarder->run_lock);
	pthread_mutex_lock(&allocator->lock);
	for (uint64_t group = 0; !*stopping && !fs->btree.journal.error &&
	     (mask = bucket_set_next(&discarder->due, &group));
	     group++) {
		unsigned member = (unsigned)(group / MEMBER_GROUPS);

		bucket_set_put_word(&discarder->due, group, 0);
		if (!bit_test(discarder->members & fs->pool.active, member))
			continue;
		discarder->busy_group = group;
		discarder->busy_mask = mask &= free_map_word(&allocator->map, group);
		pthread_mutex_lock(&discarder->busy);
		pthread_mutex_unlock(&allocator->lock);

		int ret = discard_group(pool_device(&fs->pool, member), group, mask);

		pthread_mutex_unlock(&discarder->busy);
		pthread_mutex_lock(&allocator->lock);
		discarder->busy_mask = 0;
		if (ret)
			discarder->members &= ~MEMBER_BIT(member);
	}
	pthread_mutex_unlock(&allocator->lock);
	pthread_mutex_unlock(&discarder->run_lock);
}

void discarder_run(struct cowfs *fs)
{
	_Atomic bool never_stopping = false;

	discard_due(fs, &never_stopping);
}

static void discard_when_quiet(void *arg)
{
	struct cowfs *fs = arg;
	struct discarder *discarder = &fs->allocator.discarder;

	pthread_mutex_lock(&fs->allocator.lock);

	bool put_off = discarder->was_taken_from && discarder->rounds_put_off < ROUNDS_PUT_OFF_MAX;

	discarder->was_taken_from = false;
	discarder->rounds_put_off = put_off ? discarder->rounds_put_off + 1 : 0;
	pthread_mutex_unlock(&fs->allocator.lock);
	if (put_off)
		worker_schedule(&discarder->worker, ROUND_MS);
	else
		discard_due(fs, &discarder->stopping);
}

int discarder_start(struct cowfs *fs)
{
	struct discarder *discarder = &fs->allocator.discarder;

	if (!discarder->members || discarder->worker.running)
		return 0;

	int ret = worker_start(&discarder->worker, "cowfs-discard", discard_when_quiet, fs);

	worker_schedule(&discarder->worker, ROUND_MS);
	return ret;
}

void discarder_stop(struct discarder *discarder)
{
	discarder->stopping = true;
	worker_stop(&discarder->worker);
}
