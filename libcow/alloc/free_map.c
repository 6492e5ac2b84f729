#include "libcow/alloc/free_map.h"

#include "base/error.h"

enum {
	/* How far above the lowest free bucket to look for a wholly free group. */
	RUN_SEARCH_GROUPS = 64,
};

void free_map_destroy(struct free_map *map)
{
	bucket_set_destroy(&map->taken);
	for (unsigned member = 0; member < MEMBERS_MAX; member++)
		map->members[member].free = 0;
}

/* The buckets of a group that lie before one. */
static uint64_t before(uint64_t group, uint64_t bucket)
{
	uint64_t first = group * GROUP_BUCKETS;

	return first < bucket ? bit_range(0, (unsigned)MIN(bucket - first, GROUP_BUCKETS)) : 0;
}

/* The buckets of a group that its member has. */
static uint64_t existing(const struct free_map *map, uint64_t group)
{
	unsigned member = bucket_member(group * GROUP_BUCKETS);

	return before(group, map->members[member].end) &
		~before(group, member_bucket(member, map->first_bucket));
}

static int64_t count_taken(const struct free_map *map, unsigned member, bool beyond)
{
	uint64_t first = member * MEMBER_GROUPS;
	int64_t count = 0;

	for (uint64_t group = first; group < first + map->taken.top[member]; group++)
		count += bit_count(
			bucket_set_word(&map->taken, group) &
			(beyond ? ~before(group, map->members[member].end) : existing(map, group)));
	return count;
}

void free_map_set_end(struct free_map *map, unsigned member, uint64_t end)
{
	map->members[member].end = member_bucket(member, end);
	map->members[member].lowest_group = member * MEMBER_GROUPS;
	map->members[member].free =
		end ? (int64_t)(end - map->first_bucket) - count_taken(map, member, false) : 0;
}

int64_t free_map_taken_beyond(const struct free_map *map, unsigned member)
{
	return count_taken(map, member, true);
}

struct loading {
	struct bucket_set *taken;
	uint64_t next; /* the first bucket that no key has spoken of */
};

/* What lies between the free buckets is taken. */
static void load_range(struct loading *loading, uint64_t first, uint64_t end)
{
	bucket_set_add_range(loading->taken, loading->next, first);
	loading->next = end;
}

static int load_key(void *arg, const struct bkey *key)
{
	struct loading *loading = arg;
	uint64_t word = ((const struct freespace_value *)key->value)->word;
	bool is_run = key->type == KEY_FREE_RUN;
	uint64_t end = (key->pos.offset + 1) * GROUP_BUCKETS;
	uint64_t first = end - (is_run ? word : 1) * GROUP_BUCKETS;
	unsigned bit, count;

	if (first < loading->next)
		return error_set(-EUCLEAN, "runs of free space overlap; run cowfs fsck -y");
	while (!is_run && bit_take_run(&word, &bit, &count))
		load_range(loading, first + bit, first + bit + count);
	load_range(loading, is_run ? first : end, end);
	return 0;
}

int free_map_load(struct free_map *map, struct btree *btree)
{
	const struct geometry *geometry = &btree->options.schema.geometry;
	struct loading loading = { .taken = &map->taken };
	int ret = bucket_set_fit(&map->taken, geometry) ?:
		btree_scan(btree, TREE_FREESPACE, POS_MIN, POS_MAX, load_key, &loading);

	if (ret) {
		free_map_destroy(map);
		return ret;
	}
	load_range(&loading, UINT64_MAX, UINT64_MAX);
	map->first_bucket = geometry->first_bucket;
	for (unsigned member = 0; member < MEMBERS_MAX; member++)
		free_map_set_end(map, member, geometry->end[member]);
	return 0;
}

uint64_t free_map_word(const struct free_map *map, uint64_t group)
{
	return existing(map, group) & ~bucket_set_word(&map->taken, group);
}

void free_map_take(struct free_map *map, uint64_t group, uint64_t mask)
{
	mask &= free_map_word(map, group);
	map->members[group / MEMBER_GROUPS].free -= bit_count(mask);
	bucket_set_put_word(&map->taken, group, bucket_set_word(&map->taken, group) | mask);
}

void free_map_give(struct free_map *map, uint64_t group, uint64_t mask)
{
	typeof(&map->members[0]) member = &map->members[group / MEMBER_GROUPS];
	uint64_t taken = bucket_set_word(&map->taken, group);

	member->free += bit_count(mask & taken & existing(map, group));
	member->lowest_group = MIN(member->lowest_group, group);
	bucket_set_put_word(&map->taken, group, taken & ~mask);
}

uint64_t free_map_lowest(struct free_map *map, unsigned member)
{
	uint64_t *group = &map->members[member].lowest_group;

	while (!free_map_word(map, *group))
		++*group;
	return *group * GROUP_BUCKETS + bit_first(free_map_word(map, *group));
}

uint64_t free_map_for_run(struct free_map *map, unsigned member, uint64_t last)
{
	uint64_t after = free_map_word(map, last / GROUP_BUCKETS) >> (last % GROUP_BUCKETS) >> 1;

	if (after && bucket_member(last) == member)
		return last + 1 + bit_first(after);

	uint64_t lowest = free_map_lowest(map, member), first = lowest / GROUP_BUCKETS;
	uint64_t end = MIN(first + RUN_SEARCH_GROUPS, map->members[member].end / GROUP_BUCKETS);

	for (uint64_t group = first; group < end; group++)
		if (free_map_word(map, group) == UINT64_MAX)
			return group * GROUP_BUCKETS;
	return lowest;
}
