/* Repeatable random numbers for tests (SplitMix64). A failed Criterion test prints its seed. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

enum {
	DEFAULT_TEST_SEED = 1
};

struct rng {
	uint64_t state;
};

/* COWFS_SEED if it is set. */
static inline uint64_t test_seed(void)
{
	const char *text = getenv("COWFS_SEED");

	return text && *text ? strtoull(text, NULL, 0) : DEFAULT_TEST_SEED;
}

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

/* A generator from test_seed(). Each `stream`, such as a thread's number, gives a different one. */
static inline struct rng rng_for_test(uint64_t stream)
{
	return rng_from_seed(rng_from_seed(test_seed()).state + stream);
}

/* From 0 to bound - 1; the bound is not 0. */
static inline uint64_t rng_below(struct rng *rng, uint64_t bound)
{
	return rng_next(rng) % bound;
}

/* From low to high, both included. */
static inline uint64_t rng_between(struct rng *rng, uint64_t low, uint64_t high)
{
	uint64_t choices = high - low + 1;

	return choices ? low + rng_below(rng, choices) : rng_next(rng);
}

static inline bool rng_one_in(struct rng *rng, uint64_t odds)
{
	return rng_below(rng, odds) == 0;
}

static inline void rng_fill(struct rng *rng, void *buffer, size_t size)
{
	for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
		uint64_t value = rng_next(rng);

		memcpy((char *)buffer + at, &value, MIN(sizeof(value), size - at));
	}
}
