/*
 * A bit for each bucket of each member, in words of one group each. Memory that was never written
 * to is never touched, so a set costs what lies below its highest bucket, not what the devices
 * hold.
 */
#pragma once

#include "format/space.h"

struct bucket_set {
	uint64_t *words[MEMBERS_MAX];
	uint32_t groups[MEMBERS_MAX]; /* that there is room for */
	uint32_t top[MEMBERS_MAX];    /* no group from here on ever had a bit */
};

/*
 * Makes room for every bucket that the geometry ever had, in a set that is all zeros or in use.
 * bucket_set_destroy() is due even on failure.
 */
int bucket_set_fit(struct bucket_set *set, const struct geometry *geometry);
void bucket_set_destroy(struct bucket_set *set);

static inline uint64_t bucket_set_word(const struct bucket_set *set, uint64_t group)
{
	unsigned member = bucket_member(group * GROUP_BUCKETS);
	uint64_t index = group % MEMBER_GROUPS;

	return index < set->top[member] ? set->words[member][index] : 0;
}

static inline bool bucket_set_has(const struct bucket_set *set, uint64_t bucket)
{
	return bit_test(bucket_set_word(set, bucket / GROUP_BUCKETS), bucket % GROUP_BUCKETS);
}

void bucket_set_put_word(struct bucket_set *set, uint64_t group, uint64_t word);
void bucket_set_put(struct bucket_set *set, uint64_t bucket, bool is_in);

/* Adds the buckets from `first` up to `end`, but for those that there is no room for. */
void bucket_set_add_range(struct bucket_set *set, uint64_t first, uint64_t end);

/* Advances *group to the first from there that has a bucket, and returns its word, or 0. */
uint64_t bucket_set_next(const struct bucket_set *set, uint64_t *group);
