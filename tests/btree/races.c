/* The trees under ThreadSanitizer, which cannot run Criterion. Usage: btree-races [SECONDS] */
#include "base/clock.h"
#include "tests/btree/bank.h"

int main(int argc, char **argv)
{
	static const struct rig_config configs[] = {
		{ .tuning = { .node_keys = 8 } },
		{ .tuning = { .node_keys = 8, .node_blocks = 8 }, .cache_bytes = 64 * KIB },
		{ .tuning = { .node_keys = 16, .restart_one_in = 20 }, .buckets = 160 },
		{ .cache_bytes = BUCKET_BYTES },
	};
	uint64_t seconds = argc > 1 ? strtoull(argv[1], NULL, 10) : 0;
	uint64_t end = monotonic_ns() + seconds * NS_PER_SECOND;
	unsigned rounds = 0;

	do {
		for (size_t i = 0; i < ARRAY_SIZE(configs); i++)
			run_bank(configs[i], rounds ? 1500 : 150);
		rounds++;
	} while (monotonic_ns() < end);
	printf("btree-races: %u round%s passed\n", rounds, rounds == 1 ? "" : "s");
	return 0;
}
