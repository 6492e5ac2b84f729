#include "format/bucket_set.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"

int bucket_set_fit(struct bucket_set *set, const struct geometry *geometry)
{
	for (unsigned member = 0; member < MEMBERS_MAX; member++) {
		uint64_t groups = DIV_ROUND_UP(geometry_reach(geometry, member), GROUP_BUCKETS);

		if (groups <= set->groups[member])
			continue;

		uint64_t *words = memory_zalloc(groups * sizeof(*words));

		if (!words)
			return -ENOMEM;
		if (set->top[member])
			memcpy(words, set->words[member], set->top[member] * sizeof(*words));
		free(set->words[member]);
		set->words[member] = words;
		set->groups[member] = (uint32_t)groups;
	}
	return 0;
}

void bucket_set_destroy(struct bucket_set *set)
{
	for (unsigned member = 0; member < MEMBERS_MAX; member++)
		free(set->words[member]);
	*set = (struct bucket_set){ 0 };
}

void bucket_set_put_word(struct bucket_set *set, uint64_t group, uint64_t word)
{
	unsigned member = bucket_member(group * GROUP_BUCKETS);
	uint32_t index = (uint32_t)(group % MEMBER_GROUPS);

	if (word == bucket_set_word(set, group))
		return;
	set->words[member][index] = word;
	set->top[member] = MAX(set->top[member], index + 1);
}

void bucket_set_put(struct bucket_set *set, uint64_t bucket, bool is_in)
{
	uint64_t group = bucket / GROUP_BUCKETS, bit = bit_range(bucket % GROUP_BUCKETS, 1);
	uint64_t word = bucket_set_word(set, group);

	bucket_set_put_word(set, group, is_in ? word | bit : word & ~bit);
}

void bucket_set_add_range(struct bucket_set *set, uint64_t first, uint64_t end)
{
	end = MIN(end, member_bucket(MEMBERS_MAX, 0));
	while (first < end) {
		unsigned member = bucket_member(first), bit = first % GROUP_BUCKETS;
		uint64_t group = first / GROUP_BUCKETS;
		unsigned count = (unsigned)MIN(end - first, GROUP_BUCKETS - bit);

		if (group % MEMBER_GROUPS >= set->groups[member]) {
			first = member_bucket(member + 1, 0);
			continue;
		}
		bucket_set_put_word(set, group,
				    bucket_set_word(set, group) | bit_range(bit, count));
		first += count;
	}
}

uint64_t bucket_set_next(const struct bucket_set *set, uint64_t *group)
{
	while (*group < MEMBERS_MAX * MEMBER_GROUPS) {
		uint64_t member = *group / MEMBER_GROUPS, word = bucket_set_word(set, *group);

		if (word)
			return word;
		*group = *group % MEMBER_GROUPS < set->top[member] ? *group + 1 :
								     (member + 1) * MEMBER_GROUPS;
	}
	return 0;
}
