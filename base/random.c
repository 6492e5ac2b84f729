#include "base/random.h"

#include <pthread.h>
#include <sodium.h>
#include <stdatomic.h>

enum {
	POOL_WORDS = 32
};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static _Thread_local uint64_t pool[POOL_WORDS];
static _Thread_local unsigned pool_left;

static _Atomic bool seeded;
static _Atomic uint64_t test_seed, test_draws;

/* A child must not repeat the numbers that its parent is about to use. */
static void empty_pool(void)
{
	pool_left = 0;
}

static void set_up(void)
{
	/* Neither failure is survivable: identifiers would repeat. */
	if (sodium_init() < 0 || pthread_atfork(NULL, NULL, empty_pool))
		sodium_misuse();
}

void random_bytes(void *buffer, size_t size)
{
	pthread_once(&once, set_up);
	if (seeded) {
		uint64_t key[randombytes_SEEDBYTES / sizeof(uint64_t)] = { test_seed,
									   test_draws++ };

		randombytes_buf_deterministic(buffer, size, (const unsigned char *)key);
	} else {
		randombytes_buf(buffer, size);
	}
}

uint64_t random_u64(void)
{
	if (seeded) {
		uint64_t value;

		random_bytes(&value, sizeof(value));
		return value;
	}
	if (!pool_left) {
		random_bytes(pool, sizeof(pool));
		pool_left = POOL_WORDS;
	}
	return pool[--pool_left];
}

void random_seed(uint64_t seed)
{
	test_seed = seed;
	test_draws = 0;
	seeded = true;
}
