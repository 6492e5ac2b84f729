/* Ancestry in the tree of snapshot IDs, against a walk from parent to parent. */
#include <criterion/criterion.h>
#include <stdlib.h>

#include "libcow/snapshot/lineage.h"
#include "tests/support/rng.h"

enum {
	BRANCHES = 3000,
	LAST_SEQUENCE = 6
};

TestSuite(lineage, .timeout = 60);

static uint64_t forks[BRANCHES];

static uint64_t random_id(struct rng *rng, uint32_t branch)
{
	return snapshot_id(branch, (uint32_t)rng_between(rng, branch ? 2 : 1, LAST_SEQUENCE));
}

static uint64_t parent_of(uint64_t id)
{
	return id == branch_first_id(id_branch(id), !id_branch(id)) ? forks[id_branch(id)] : id - 1;
}

/* Mostly long chains, so that the jumps are needed. */
static struct lineage *grow(struct rng *rng)
{
	struct lineage *lineage = calloc(1, sizeof(*lineage));

	cr_assert(lineage);
	for (uint32_t number = 0; number < BRANCHES; number++) {
		uint32_t back = rng_one_in(rng, 200) ? number : MIN(number, 3);

		forks[number] = number ?
			random_id(rng, (uint32_t)rng_between(rng, number - back, number - 1)) :
			0;
		cr_assert_eq(lineage_reserve(lineage, number), 0);
		lineage_add(lineage, number,
			    &(struct branch_value){ forks[number], ROOT_INODE, 0 });
	}
	return lineage;
}

Test(lineage, finds_what_a_walk_from_parent_to_parent_does)
{
	struct rng rng = rng_for_test(0);
	struct lineage *lineage = grow(&rng);
	size_t wrong = 0;

	for (int round = 0; round < 5000; round++) {
		uint64_t a = random_id(&rng, (uint32_t)rng_between(&rng, 0, BRANCHES - 1));
		uint64_t b = random_id(&rng, (uint32_t)rng_between(&rng, 0, BRANCHES - 1));
		uint64_t limit = b - rng_between(&rng, 0, 1), below = a, common = a;

		while (below > limit)
			below = parent_of(below);
		for (uint64_t other = b; common != other;)
			*(common > other ? &common : &other) = parent_of(MAX(common, other));
		wrong += lineage_ancestor(lineage, a, limit) != below;
		wrong += lineage_parent(lineage, a) != parent_of(a);
		wrong += lineage_common(lineage, a, b) != common;
	}
	cr_assert_eq(wrong, 0);
	lineage_destroy(lineage);
	free(lineage);
}
