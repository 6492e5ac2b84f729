/* The buckets that file data is being written to. */
#include <errno.h>
#include <stdlib.h>

#include "libcow/fs.h"

enum {
	/* How many a write point opens on the same members, which makes a transfer of 1 MiB. */
	RUN_BUCKETS = 4,
	/* How far the members drift apart through mirrors and nodes alone. */
	STRIPE_SLACK_BYTES = 10 * BUCKET_BYTES,
};

/* The members that can give a stream a bucket, each weighted by what it may still be promised. */
static struct shares candidates(const struct cowfs *fs, enum stream stream)
{
	struct shares free = allocator_free_shares(fs), weights = { 0 };

	for_each_bit(member, free.members) {
		int64_t room = space_member_room(fs, member, SPACE_DELETE) / (int64_t)BUCKET_BYTES;

		if (free.of[member] <=
		    space_reserve(&fs->space.members[member], stream == STREAM_HOT))
			continue;
		weights.members |= MEMBER_BIT(member);
		weights.of[member] = MAX(room, 0) + 1;
	}
	return weights;
}

/* Those of the candidates that are favoured, and have room to spare. */
static uint32_t favourites(const struct allocator *allocator, enum stream stream,
			   const struct shares *weights)
{
	uint32_t favoured = 0;

	for_each_bit(member, stream == STREAM_COLD ? allocator->favoured & weights->members : 0)
		favoured |= weights->of[member] > 1 ? MEMBER_BIT(member) : 0;
	return favoured;
}

static uint32_t pick_members(struct allocator *allocator, enum stream stream, struct shares weights,
			     unsigned copies)
{
	struct rota *rota = &allocator->streams[stream].rota;
	uint32_t favoured = favourites(allocator, stream, &weights);

	if (bit_count(favoured) >= copies) {
		weights.members = favoured;
		return rota_pick(rota, &weights, copies);
	}
	weights.members &= ~favoured;
	return favoured | rota_pick(rota, &weights, copies - bit_count(favoured));
}

/* The members that are away, if the parity can stand for them all, and have buckets for it. */
static uint32_t absent_candidates(const struct cowfs *fs, unsigned parity)
{
	uint32_t absent = pool_absent(&fs->pool), members = 0;

	for_each_bit(member, bit_count(absent) <= parity ? absent & ~fs->pool.leaving : 0)
		if (fs->allocator.map.members[member].free >
		    space_reserve(&fs->space.members[member], false))
			members |= MEMBER_BIT(member);
	return members;
}

/*
 * A member that is full is left out only while enough others are well ahead of it. When all are
 * full, it is mirrors that make them so, and only stripes on all of them can win that back.
 */
uint32_t allocator_stripe_members(const struct cowfs *fs, unsigned parity)
{
	struct shares room = { .members = candidates(fs, STREAM_COLD).members |
				       absent_candidates(fs, parity) };
	uint32_t rest = room.members, members = 0;

	if (bit_count(rest) <= parity)
		return 0;
	for_each_bit(member, room.members)
		room.of[member] = space_member_room(fs, member, SPACE_DELETE);
	while (parity--)
		rest &= ~MEMBER_BIT(shares_largest(&room, rest));

	int64_t least = MIN(room.of[shares_largest(&room, rest)] - STRIPE_SLACK_BYTES, 0);

	for_each_bit(member, room.members)
		if (room.of[member] > least)
			members |= MEMBER_BIT(member);
	return members;
}

/* A stripe needs homes on different members, so they take turns. Only the mirrors go by weight. */
static void place_for_stripe(struct cowfs *fs, enum stream stream, struct shares weights,
			     unsigned parity, unsigned copies, struct write_point *point)
{
	uint32_t homes =
		(weights.members & allocator_stripe_members(fs, parity)) ?: weights.members;

	point->home = bit_first((homes & ~bit_range(0, point->home + 1)) ?: homes);
	point->members = MEMBER_BIT(point->home);
	weights.members &= ~point->members;
	if (copies > 1)
		point->members |=
			rota_pick(&fs->allocator.streams[stream].rota, &weights, copies - 1);
}

static void place_for_run(struct cowfs *fs, enum stream stream, const struct shares *weights,
			  unsigned copies, struct write_point *point)
{
	if (!point->buckets_left || point->members & ~weights->members ||
	    favourites(&fs->allocator, stream, weights) & ~point->members ||
	    bit_count(point->members) != copies) {
		point->members = pick_members(&fs->allocator, stream, *weights, copies);
		point->buckets_left = RUN_BUCKETS;
	}
	point->buckets_left--;
	point->home = bit_first(point->members);
}

static int open_on(struct allocator *allocator, enum stream stream, uint32_t members, unsigned home,
		   struct redundancy redundancy, struct open_bucket **result)
{
	struct open_bucket *open = memory_zalloc(sizeof(*open));

	if (!open)
		return -ENOMEM;
	open->wanted = redundancy;
	open->members = members;
	open->count = 1;
	for_each_bit(member, members) {
		uint64_t *last = &allocator->streams[stream].last_bucket[member];

		*last = free_map_for_run(&allocator->map, member, *last);

		struct pointer pointer = allocator_take(allocator, *last);

		if (member == home)
			open->next = pointer;
		open->copies[member == home ? 0 : open->count++].bucket = *last;
	}
	cds_list_add(&open->link, &allocator->open);
	*result = open;
	return 0;
}

/* How many copies a new bucket can get now; 0 if that is too few. */
static unsigned copies_to_open(struct cowfs *fs, enum stream stream, unsigned wanted)
{
	bool make_do = stream == STREAM_HOT && fs->allocator.make_do;
	unsigned required = make_do ? 1 : pool_copies_required(&fs->pool, wanted);
	/* What is moved may have had a copy on a member that is away, and so take more room now. */
	unsigned promised = stream == STREAM_HOT ? wanted : required;

	for (unsigned copies = pool_copies_possible(&fs->pool, wanted); copies >= required;
	     copies--)
		if (allocator_room(fs, stream, copies) > 0 &&
		    (copies <= promised || space_left(fs, SPACE_DELETE, copies) >= 0))
			return copies;
	return 0;
}

static int open_new(struct cowfs *fs, enum stream stream, struct redundancy redundancy,
		    struct write_point *point, struct open_bucket **result)
{
	struct allocator *allocator = &fs->allocator;

	allocator_collect(fs);

	unsigned wanted = redundancy_copies(redundancy),
		 copies = copies_to_open(fs, stream, wanted);
	struct shares weights = candidates(fs, stream);

	if (!copies || !weights.members)
		return -ENOSPC;
	if (redundancy_is_striped(redundancy))
		place_for_stripe(fs, stream, weights, redundancy.parity, copies, point);
	else
		place_for_run(fs, stream, &weights, copies, point);
	if (allocator->make_do && allocator_headroom(fs, STREAM_HOT) > 0)
		allocator->make_do = false;
	pool_note_shortfall(&fs->pool, false, wanted, bit_count(point->members));
	return open_on(allocator, stream, point->members, point->home, redundancy, result);
}

static unsigned room_in(const struct open_bucket *open)
{
	return (unsigned)((open->copies[0].bucket + 1) * BUCKET_BLOCKS - open->next.block);
}

static void close_if_done(struct allocator *allocator, struct open_bucket *open)
{
	if (open->pins || room_in(open))
		return;
	for (unsigned i = 0; i < open->count; i++)
		if (!open->copies[i].is_recorded)
			allocator_queue_emptied(allocator, open->copies[i].bucket,
						open->copies[i].emptied_at);
	if (redundancy_is_striped(open->wanted))
		striper_poke(&container_of(allocator, struct cowfs, allocator)->striper);
	cds_list_del(&open->link);
	free(open);
}

static void stop_filling(struct allocator *allocator, struct write_point *point)
{
	struct open_bucket *open = point->filling;

	if (!open)
		return;
	point->filling = NULL;
	open->next.block += room_in(open);
	close_if_done(allocator, open);
}

static void hand_out(struct open_bucket *open, unsigned wanted, struct allocation *allocation)
{
	*allocation = (struct allocation){ open->next, MIN(wanted, room_in(open)), open };
	open->next.block += allocation->blocks;
	open->pins++;
}

static int get_locked(struct cowfs *fs, enum stream stream, struct redundancy redundancy,
		      unsigned wanted, struct allocation *allocation)
{
	struct write_point *point =
		&fs->allocator.streams[stream].points[redundancy.replicas - 1][redundancy.parity];

	if (point->filling && point->filling->members & ~fs->pool.active)
		stop_filling(&fs->allocator, point);

	struct open_bucket *open = point->filling;

	/* A whole window gets a bucket to itself, so that it stays one extent and dies as one. */
	if (!open || wanted == BUCKET_BLOCKS) {
		int ret = open_new(fs, stream, redundancy, point, &open);

		if (ret && (ret != -ENOSPC || !open))
			return ret;
	}
	hand_out(open, wanted, allocation);
	if (room_in(open))
		point->filling = open;
	else if (point->filling == open)
		point->filling = NULL;
	return 0;
}

int allocator_get(struct cowfs *fs, enum stream stream, struct redundancy redundancy,
		  unsigned wanted, struct allocation *allocation)
{
	redundancy = pool_redundancy_for(&fs->pool, redundancy);
	pthread_mutex_lock(&fs->allocator.lock);

	int ret = get_locked(fs, stream, redundancy, wanted, allocation);

	pthread_mutex_unlock(&fs->allocator.lock);
	return ret;
}

int allocator_get_bucket(struct cowfs *fs, uint32_t members, struct allocation *allocation)
{
	struct allocator *allocator = &fs->allocator;
	struct open_bucket *open;
	int ret = -ENOSPC;

	pthread_mutex_lock(&allocator->lock);
	allocator_collect(fs);

	struct shares weights = candidates(fs, STREAM_COLD);

	weights.members &= members;
	if (weights.members && allocator_spare(fs) > 2 * allocator->claimed) {
		members = pick_members(allocator, STREAM_COLD, weights, 1);
		ret = open_on(allocator, STREAM_COLD, members, bit_first(members), REDUNDANCY_NONE,
			      &open);
	}
	if (!ret)
		hand_out(open, BUCKET_BLOCKS, allocation);
	pthread_mutex_unlock(&allocator->lock);
	return ret;
}

int allocator_get_parity(struct cowfs *fs, unsigned member, struct allocation *allocation)
{
	struct allocator *allocator = &fs->allocator;
	struct open_bucket *open;
	int ret = -ENOSPC;

	if (bit_test(fs->pool.active, member))
		return allocator_get_bucket(fs, MEMBER_BIT(member), allocation);
	pthread_mutex_lock(&allocator->lock);
	if (allocator->map.members[member].free)
		ret = open_on(allocator, STREAM_COLD, MEMBER_BIT(member), member, REDUNDANCY_NONE,
			      &open);
	if (!ret)
		hand_out(open, BUCKET_BLOCKS, allocation);
	pthread_mutex_unlock(&allocator->lock);
	if (!ret)
		pool_doubt_member(&fs->pool, member);
	return ret;
}

void allocator_unpin(struct cowfs *fs, struct open_bucket *pin)
{
	pthread_mutex_lock(&fs->allocator.lock);
	pin->pins--;
	close_if_done(&fs->allocator, pin);
	pthread_mutex_unlock(&fs->allocator.lock);
}

void allocator_close_all(struct allocator *allocator)
{
	pthread_mutex_lock(&allocator->lock);
	for (int stream = 0; stream < STREAM_COUNT; stream++)
		for (int i = 0; i < COPIES_MAX * COPIES_MAX; i++)
			stop_filling(
				allocator,
				&allocator->streams[stream].points[i / COPIES_MAX][i % COPIES_MAX]);
	pthread_mutex_unlock(&allocator->lock);
}

struct open_copy *allocator_find_open(struct allocator *allocator, uint64_t bucket)
{
	struct open_bucket *open;

	cds_list_for_each_entry(open, &allocator->open, link)
		for (unsigned i = 0; i < open->count; i++)
			if (open->copies[i].bucket == bucket)
				return &open->copies[i];
	return NULL;
}

bool allocator_is_open(struct allocator *allocator, uint64_t bucket)
{
	pthread_mutex_lock(&allocator->lock);

	bool is_open = allocator_find_open(allocator, bucket);

	pthread_mutex_unlock(&allocator->lock);
	return is_open;
}

void allocator_open_mirrors(struct allocator *allocator, uint64_t home,
			    struct mirrors_value *mirrors)
{
	const struct open_bucket *open;

	pthread_mutex_lock(&allocator->lock);
	cds_list_for_each_entry(open, &allocator->open, link) {
		if (open->copies[0].bucket != home)
			continue;
		*mirrors = (struct mirrors_value){ open->next.generation, open->wanted,
						   .count = (uint8_t)(open->count - 1) };
		for (unsigned i = 1; i < open->count; i++)
			mirrors->buckets[i - 1] = open->copies[i].bucket;
		break;
	}
	pthread_mutex_unlock(&allocator->lock);
}

unsigned allocator_open_copies(struct allocator *allocator, uint64_t home,
			       uint64_t buckets[static COPIES_MAX])
{
	struct mirrors_value mirrors = { 0 };

	allocator_open_mirrors(allocator, home, &mirrors);
	buckets[0] = home;
	for (unsigned i = 0; i < mirrors.count; i++)
		buckets[i + 1] = mirrors.buckets[i];
	return mirrors.count + 1u;
}
