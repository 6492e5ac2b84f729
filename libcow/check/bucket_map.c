#include "libcow/check/bucket_map.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

enum {
	PAGE_BUCKETS = 512
};

int bucket_map_init(struct bucket_map *map, const struct geometry *geometry)
{
	uint64_t count = DIV_ROUND_UP(geometry->end_bucket, PAGE_BUCKETS);

	map->pages = memory_zalloc(count * sizeof(struct bucket_use *));
	map->page_count = map->pages ? count : 0;
	return map->pages ? 0 : -ENOMEM;
}

void bucket_map_destroy(struct bucket_map *map)
{
	for (uint64_t page = 0; page < map->page_count; page++)
		free(map->pages[page]);
	free(map->pages);
}

struct bucket_use *bucket_map_find(const struct bucket_map *map, uint64_t bucket)
{
	struct bucket_use *page = map->pages[bucket / PAGE_BUCKETS];

	return page ? &page[bucket % PAGE_BUCKETS] : NULL;
}

struct bucket_use *bucket_map_add(struct bucket_map *map, uint64_t bucket)
{
	struct bucket_use **page = &map->pages[bucket / PAGE_BUCKETS];

	if (!*page)
		*page = memory_zalloc(PAGE_BUCKETS * sizeof(**page));

	struct bucket_use *use = bucket_map_find(map, bucket);

	if (use)
		use->needed = true;
	return use;
}

struct bucket_use *bucket_map_next(const struct bucket_map *map, uint64_t *bucket)
{
	while (*bucket / PAGE_BUCKETS < map->page_count) {
		struct bucket_use *use = bucket_map_find(map, *bucket);

		if (use && use->needed)
			return use;
		*bucket = use ? *bucket + 1 : ROUND_UP(*bucket + 1, PAGE_BUCKETS);
	}
	return NULL;
}
