#include "libcow/check/bucket_map.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

enum {
	PAGE_BUCKETS = 512
};

int bucket_map_init(struct bucket_map *map, const struct geometry *geometry)
{
	for (unsigned member = 0; member < MEMBERS_MAX; member++) {
		uint64_t count = DIV_ROUND_UP(geometry_reach(geometry, member), PAGE_BUCKETS);

		if (count &&
		    !(map->pages[member] = memory_zalloc(count * sizeof(struct bucket_use *))))
			return -ENOMEM;
		map->page_count[member] = count;
	}
	return 0;
}

void bucket_map_destroy(struct bucket_map *map)
{
	for (unsigned member = 0; member < MEMBERS_MAX; member++) {
		for (uint64_t page = 0; page < map->page_count[member]; page++)
			free(map->pages[member][page]);
		free(map->pages[member]);
	}
}

static struct bucket_use **page_of(const struct bucket_map *map, uint64_t bucket)
{
	return &map->pages[bucket_member(bucket)][bucket % MEMBER_BUCKETS / PAGE_BUCKETS];
}

struct bucket_use *bucket_map_find(const struct bucket_map *map, uint64_t bucket)
{
	struct bucket_use *page = *page_of(map, bucket);

	return page ? &page[bucket % PAGE_BUCKETS] : NULL;
}

struct bucket_use *bucket_map_add(struct bucket_map *map, uint64_t bucket)
{
	struct bucket_use **page = page_of(map, bucket);

	if (!*page)
		*page = memory_zalloc(PAGE_BUCKETS * sizeof(**page));

	struct bucket_use *use = bucket_map_find(map, bucket);

	if (use)
		use->needed = true;
	return use;
}

struct bucket_use *bucket_map_next(const struct bucket_map *map, uint64_t *bucket)
{
	for (unsigned member; (member = bucket_member(*bucket)) < MEMBERS_MAX;) {
		if (*bucket % MEMBER_BUCKETS / PAGE_BUCKETS >= map->page_count[member]) {
			*bucket = member_bucket(member + 1, 0);
			continue;
		}

		struct bucket_use *use = bucket_map_find(map, *bucket);

		if (use && use->needed)
			return use;
		*bucket = use ? *bucket + 1 : ROUND_UP(*bucket + 1, PAGE_BUCKETS);
	}
	return NULL;
}
