/*
 * bench-tree STORE DIR COUNT: inserts so many random keys into a new store in DIR, then looks up
 * random ones, on one thread and on two. Prints the three rates.
 */
#include <err.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "bench/tree/store.h"
#include "tests/support/rng.h"

enum {
	THREADS_MAX = 2
};

static const struct store *const stores[] = { &cowfs_store, &lmdb_store, &rocksdb_store };
static const struct store *store;
static uint64_t count;

static struct item item_numbered(uint64_t number)
{
	struct rng rng = rng_from_seed(number);
	/* The last field is a snapshot ID to cowfs, which cannot be 0. */
	struct item item = { .key = { rng_next(&rng), rng_next(&rng), rng_next(&rng) | 1 } };

	rng_fill(&rng, item.value, sizeof(item.value));
	return item;
}

static double rate_since(uint64_t start_ns, uint64_t done)
{
	return (double)done * NS_PER_SECOND / (double)(monotonic_ns() - start_ns);
}

static double insert_all(void)
{
	uint64_t start_ns = monotonic_ns();
	struct item batch[BATCH_ITEMS];

	for (uint64_t first = 0; first < count; first += BATCH_ITEMS) {
		for (unsigned i = 0; i < BATCH_ITEMS; i++)
			batch[i] = item_numbered(first + i);
		store->insert(batch);
	}
	store->sync();
	return rate_since(start_ns, count);
}

static uint64_t lookups_per_thread(void)
{
	return count / 4;
}

static void *look_up_some(void *rng_of_thread)
{
	struct rng rng = *(struct rng *)rng_of_thread;
	void *reader = store->begin_reading ? store->begin_reading() : NULL;

	for (uint64_t i = 0; i < lookups_per_thread(); i++) {
		struct item wanted = item_numbered(rng_below(&rng, count));
		struct item found = { .key = wanted.key };

		store->look_up(reader, &found);
		if (memcmp(found.value, wanted.value, sizeof(found.value)) != 0)
			errx(1, "%s returned a wrong value", store->name);
	}
	if (store->end_reading)
		store->end_reading(reader);
	return NULL;
}

static double look_up_on(unsigned threads)
{
	static uint64_t seed = UINT32_MAX;
	uint64_t start_ns = monotonic_ns();
	pthread_t thread[THREADS_MAX];
	struct rng rngs[THREADS_MAX];

	for (unsigned i = 0; i < threads; i++) {
		rngs[i] = rng_from_seed(seed++);
		if (pthread_create(&thread[i], NULL, look_up_some, &rngs[i]))
			errx(1, "cannot start a thread");
	}
	for (unsigned i = 0; i < threads; i++)
		pthread_join(thread[i], NULL);
	return rate_since(start_ns, threads * lookups_per_thread());
}

int main(int argc, char **argv)
{
	for (size_t i = 0; argc == 4 && i < ARRAY_SIZE(stores); i++)
		if (!strcmp(argv[1], stores[i]->name))
			store = stores[i];
	count = store ? strtoull(argv[3], NULL, 10) / BATCH_ITEMS * BATCH_ITEMS : 0;
	if (!count)
		errx(2, "usage: bench-tree cowfs|lmdb|rocksdb DIR COUNT");
	store->open(argv[2]);

	double inserts = insert_all();

	look_up_on(THREADS_MAX); /* fills the caches */

	double alone = look_up_on(1);

	printf("%.0f %.0f %.0f\n", inserts, alone, look_up_on(THREADS_MAX));
	store->close();
	return 0;
}
