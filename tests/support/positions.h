/* Random positions that are often near one another, and often at the edge of a field. */
#pragma once

#include "format/bpos.h"
#include "tests/support/rng.h"

/* A number of up to `bits` bits, just above zero, below the top, or around a power of two. */
static inline uint64_t random_field(struct rng *rng, unsigned bits)
{
	uint64_t all = bit_range(0, bits), near = rng_below(rng, 4);

	switch (rng_below(rng, 4)) {
	case 0:
		return near;
	case 1:
		return all - near;
	case 2:
		return ((UINT64_C(1) << rng_below(rng, bits)) + near - 2) & all;
	default:
		all &= rng_next(rng);
		return all >> rng_below(rng, bits);
	}
}

static inline struct bpos random_position(struct rng *rng)
{
	uint64_t inode = random_field(rng, 64), offset = random_field(rng, 64);
	uint64_t branch = random_field(rng, 32);

	return POS(inode, offset, branch << 32 | random_field(rng, 32));
}

/* `origin` with up to `bits` low bits of some fields changed. */
static inline struct bpos random_position_near(struct rng *rng, struct bpos origin, unsigned bits)
{
	if (rng_one_in(rng, 2))
		origin.inode ^= random_field(rng, bits);
	origin.offset ^= random_field(rng, bits);
	if (rng_one_in(rng, 2))
		origin.snapshot ^= random_field(rng, bits);
	return origin;
}

static inline int compare_positions(const void *a, const void *b)
{
	return bpos_compare(*(const struct bpos *)a, *(const struct bpos *)b);
}
