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

struct loading {
	struct free_map *map;
	uint64_t next; /* the first bucket that no key has spoken of */
};

/* What lies between the keys is taken. */
static void take_up_to(struct loading *loading, uint64_t end)
{
	struct free_map *map = loading->map;

	for (unsigned member = bucket_member(loading->next); member < MEMBERS_MAX; member++)
		bucket_set_add_range(&map->taken, MAX(loading->next, member_bucket(member, 0)),
				     MIN(end, map->members[member].end));
}

static int load_key(void *arg, const struct bkey *key)
{
	struct loading *loading = arg;
	struct free_map *map = loading->map;
	uint64_t word = ((const struct freespace_value *)key->value)->word;
	bool is_run = key->type == KEY_FREE_RUN;
	uint64_t last = key->pos.offset * GROUP_BUCKETS, mask = is_run ? UINT64_MAX : word;
	uint64_t first = last - (is_run ? word - 1 : 0) * GROUP_BUCKETS;
	unsigned member = bucket_member(last);

	if (first < loading->next)
		return error_set(-EUCLEAN, "runs of free space overlap; run cowfs fsck -y");
	if (last + bit_last(mask) >= map->members[member].end)
		return error_set(-EUCLEAN, "free space lies beyond its device; run cowfs fsck -y");
	take_up_to(loading, is_run ? first : first + GROUP_BUCKETS);
	bucket_set_put_word(&map->taken, key->pos.offset,
			    bucket_set_word(&map->taken, key->pos.offset) & ~mask);
	map->members[member].free += (int64_t)(last - first) + bit_count(mask);
	loading->next = last + GROUP_BUCKETS;
	return 0;
}

int free_map_load(struct free_map *map, struct btree *btree)
{
	const struct geometry *geometry = &btree->options.schema.geometry;
	struct loading loading = { .map = map };

	for (unsigned member = 0; member < MEMBERS_MAX; member++) {
		map->members[member].end = member_bucket(member, geometry->end[member]);
		map->members[member].lowest_group = member * MEMBER_GROUPS;
	}

	int ret = bucket_set_fit(&map->taken, geometry) ?:
		btree_scan(btree, TREE_FREESPACE, POS_MIN, POS_MAX, load_key, &loading);

	if (ret)
		free_map_destroy(map);
	else
		take_up_to(&loading, UINT64_MAX);
	return ret;
}

/* The buckets of a group that its member has. */
static uint64_t existing(const struct free_map *map, uint64_t group)
{
	uint64_t first = group * GROUP_BUCKETS, end = map->members[bucket_member(first)].end;

	return first < end ? bit_range(0, (unsigned)MIN(end - first, GROUP_BUCKETS)) : 0;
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
