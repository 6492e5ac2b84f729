/* Random numbers that repeat from a seed (SplitMix64), for loads and tests. Never for secrets. */
#pragma once

#include <string.h>

#include "base/util.h"

struct rng {
	uint64_t state;
};

static inline uint64_t rng_next(struct rng *rng)
{
	uint64_t value = rng->state += UINT64_C(0x9e3779b97f4a7c15);

	value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
	return value ^ value >> 31;
}

static inline struct rng rng_from_seed(uint64_t seed)
{
	return (struct rng){ rng_next(&(struct rng){ seed }) };
}

/* From 0 to bound - 1; the bound is not 0. */
static inline uint64_t rng_below(struct rng *rng, uint64_t bound)
{
	return rng_next(rng) % bound;
}

static inline void rng_fill(struct rng *rng, void *buffer, size_t size)
{
	for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
		uint64_t value = rng_next(rng);

		memcpy((char *)buffer + at, &value, MIN(sizeof(value), size - at));
	}
}
