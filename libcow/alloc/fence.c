/* Telling the allocator that members grow, shrink, come and go. */
#include "libcow/fs.h"

int allocator_fit(struct cowfs *fs, const struct geometry *geometry)
{
	struct allocator *allocator = &fs->allocator;

	pthread_mutex_lock(&allocator->lock);

	int ret = bucket_set_fit(&allocator->map.taken, geometry) ?:
		bucket_set_fit(&allocator->discarder.due, geometry);

	pthread_mutex_unlock(&allocator->lock);
	return ret;
}

bool allocator_set_end(struct cowfs *fs, unsigned member, uint64_t end)
{
	struct free_map *map = &fs->allocator.map;

	pthread_mutex_lock(&fs->allocator.lock);
	allocator_collect(fs);

	uint64_t former = map->members[member].end % MEMBER_BUCKETS;

	free_map_set_end(map, member, end);

	bool is_safe = end >= former || allocator_headroom(fs, STREAM_HOT) > 0;

	if (!is_safe)
		free_map_set_end(map, member, former);
	pthread_mutex_unlock(&fs->allocator.lock);
	return is_safe;
}

int64_t allocator_fenced_in_use(struct cowfs *fs, unsigned member)
{
	pthread_mutex_lock(&fs->allocator.lock);
	allocator_collect(fs);

	int64_t count = free_map_taken_beyond(&fs->allocator.map, member);

	pthread_mutex_unlock(&fs->allocator.lock);
	return count;
}
