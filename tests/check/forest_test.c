/* Whatever the filesystem itself makes of branches and narrow views is sound. */
#include <errno.h>
#include <stdlib.h>

#include "tests/check/forest.h"

static int give_up_in_time(void *steps_left, const char *phase, uint64_t done, uint64_t total)
{
	return (*(uint64_t *)steps_left)-- == 0;
}

static void reclaim_in_part(struct rng *rng)
{
	uint64_t steps = rng_below(rng, 30);
	int ret = cowfs_reclaim(fs, give_up_in_time, &steps);

	cr_assert(!ret || ret == -ECANCELED);
}

Test(forest, is_sound_after_a_crash_and_once_it_is_reaped, .fini = patient_finish)
{
	uint64_t rounds = patient_rounds(12), snapshots = 0;

	for (uint64_t round = 0; round < rounds; round++) {
		struct rng rng = rng_for_test(round + 1);

		patient_format(256 * MIB);
		for (int stage = 0; stage < 8; stage++) {
			forest_grow(&rng, 250);
			if (stage % 2)
				cr_assert_eq(cowfs_reclaim(fs, NULL, NULL), 0);
			else if (stage)
				reclaim_in_part(&rng);
			patient_crash();

			const struct verdict *verdict = fsck(0);

			cr_assert(!*verdict->log, "round %lu, stage %d:%s", round, stage,
				  verdict->log);
			snapshots += verdict->result.snapshots;
			patient_open(false);
		}
	}
	cr_assert_gt(snapshots, 20 * rounds);
}
