#include <criterion/criterion.h>

#include "base/util.h"
#include "tests/support/rng.h"

TestSuite(util, .timeout = 60);

Test(util, a_mask_is_the_sum_of_its_runs_and_of_its_bits)
{
	struct rng rng = rng_for_test(0);

	for (unsigned round = 0; round < 200; round++) {
		uint64_t mask = round <= 64 ? bit_range(64 - round, round) : rng_next(&rng);
		uint64_t left = mask, from_runs = 0, from_bits = 0;
		unsigned first, count, runs = 0;

		for (; bit_take_run(&left, &first, &count); runs++)
			from_runs += bit_range(first, count);
		for_each_bit(bit, mask)
			from_bits += UINT64_C(1) << bit;
		cr_assert_eq(from_runs, mask);
		cr_assert_eq(from_bits, mask);
		cr_assert_eq(runs, bit_count(mask & ~(mask << 1)));
	}
}
