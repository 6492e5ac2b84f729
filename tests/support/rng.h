/* Repeatable random numbers for tests. A failed Criterion test prints its seed. */
#pragma once

#include <stdlib.h>

#include "base/rng.h"

enum {
	DEFAULT_TEST_SEED = 1
};

/* COWFS_SEED if it is set. */
static inline uint64_t test_seed(void)
{
	const char *text = getenv("COWFS_SEED");

	return text && *text ? strtoull(text, NULL, 0) : DEFAULT_TEST_SEED;
}

/* A generator from test_seed(). Each `stream`, such as a thread's number, gives a different one. */
static inline struct rng rng_for_test(uint64_t stream)
{
	return rng_from_seed(rng_from_seed(test_seed()).state + stream);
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
