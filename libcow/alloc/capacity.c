#include "libcow/alloc/capacity.h"

#include "libcow/fs.h"

uint64_t capacity_in_files(const struct cowfs *fs, uint64_t raw)
{
	struct redundancy usual = fs->pool.usual;
	unsigned columns =
		MIN(bit_count(fs->pool.listed), STRIPE_DATA_MAX + (unsigned)usual.parity);

	if (!redundancy_is_striped(usual) || columns <= usual.parity)
		return raw / redundancy_copies(usual);
	return raw * (columns - usual.parity) / columns;
}

/* What the members hold when all are there. */
static int64_t size_of(const struct cowfs *fs, struct redundancy usual)
{
	struct shares limits = { .members = fs->pool.listed };

	for_each_bit(member, limits.members)
		limits.of[member] = (int64_t)fs->space.members[member].limit[SPACE_CREATE];
	return redundancy_is_striped(usual) ? shares_striped_capacity(&limits, usual.parity) :
					      shares_capacity(&limits, redundancy_copies(usual));
}

/* Stripes only add to what fits as copies, and nothing once no more copies do. */
static int64_t left_of(const struct cowfs *fs, struct redundancy usual)
{
	int64_t left = space_left(fs, SPACE_CREATE, redundancy_copies(usual));
	struct shares room = { .members = fs->pool.listed };

	if (!redundancy_is_striped(usual) || left <= 0)
		return left;
	for_each_bit(member, room.members)
		room.of[member] = space_member_room(fs, member, SPACE_CREATE);

	int64_t striped = shares_striped_capacity(&room, usual.parity);

	room.members = fs->pool.active;

	int64_t as_copies =
		shares_capacity(&room, pool_copies_possible(&fs->pool, redundancy_copies(usual)));

	return MAX(left, (int64_t)((double)left * (double)striped / (double)MAX(as_copies, left)));
}

struct capacity capacity_of(const struct cowfs *fs)
{
	struct redundancy usual = fs->pool.usual;
	uint64_t size = (uint64_t)size_of(fs, usual) / BLOCK_BYTES * BLOCK_BYTES;
	/* What is written while a member is away has fewer copies, but is no smaller. */
	uint64_t data = (uint64_t)MAX(fs->btree.counters[COUNTER_DATA_BLOCKS], 0) * BLOCK_BYTES;
	uint64_t taken = capacity_in_files(fs, space_used(fs));
	uint64_t used = MIN(ROUND_UP(MAX(taken, data), BLOCK_BYTES), size);
	int64_t left = pool_is_several(&fs->pool) ? left_of(fs, usual) : (int64_t)size;

	return (struct capacity){
		size, used, MIN(size - used, (uint64_t)MAX(left, 0) / BLOCK_BYTES * BLOCK_BYTES)
	};
}
