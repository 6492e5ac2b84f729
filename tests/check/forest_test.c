/* Whatever the filesystem itself makes of branches and narrow views is sound. */
#include <stdlib.h>

#include "tests/check/forest.h"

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
