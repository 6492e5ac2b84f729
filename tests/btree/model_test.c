/* The tree against a sorted array: it grows, churns, and shrinks to nothing. */
#include <criterion/criterion.h>

#include "tests/btree/audit.h"
#include "tests/btree/model.h"

TestSuite(model, .timeout = 300);

struct story {
	struct rig_config config;
	struct workload workload;
	size_t keys;	      /* at its largest */
	unsigned height;      /* that it must reach */
	unsigned epoch_every; /* transactions, on average */
};

static void step(const struct story *story, struct model *model, struct rig *rig, struct rng *rng)
{
	REQUIRE_OK(model_step(model, &story->workload, rig));
	model_probe(model, rig, rng);
	if (rng_one_in(rng, story->epoch_every))
		REQUIRE_OK(btree_close_epoch(&rig->btree));
	if (rng_one_in(rng, story->epoch_every * 8)) {
		rig_reopen(rig);
		model_compare(model, rig);
	}
}

static void compare_all(const struct model *model, struct rig *rig)
{
	model_compare(model, rig);
	audit_all(rig);
	rig_reopen(rig);
	model_compare(model, rig);
}

static void tell(struct story story)
{
	struct rng rng = rng_for_test(0);
	struct model model = { 0 };

	story.config.tuning.no_threads = true;
	story.workload.seed = test_seed();

	struct rig *rig = rig_new(story.config);

	for (story.workload.delete_percent = 10; model.count < story.keys;)
		step(&story, &model, rig, &rng);
	cr_assert_geq(audit_tree(rig, BLOB_TREE).height, story.height);
	compare_all(&model, rig);

	story.workload.delete_percent = 50;
	for (uint64_t left = model.transactions / 2; left; left--)
		step(&story, &model, rig, &rng);
	compare_all(&model, rig);

	for (story.workload.delete_percent = 100; model.count;)
		step(&story, &model, rig, &rng);
	compare_all(&model, rig);
	cr_assert_eq(audit_tree(rig, BLOB_TREE).height, 1);
	cr_assert_eq(audit_tree(rig, BLOB_TREE).buckets, 0, "an empty tree takes no node");
	model_free(&model);
	rig_free(rig);
}

Test(model, holds_with_real_nodes)
{
	tell((struct story){ .workload = { .updates = 100, .value_bytes = 100 },
			     .keys = 12000,
			     .height = 2,
			     .epoch_every = 20 });
}

Test(model, holds_with_real_nodes_and_positions_that_pack_badly)
{
	tell((struct story){ .workload = { .updates = 100, .value_bytes = 16, .scattered = true },
			     .keys = 9000,
			     .height = 2,
			     .epoch_every = 20 });
}

Test(model, holds_with_the_largest_values_and_a_cache_of_two_nodes)
{
	tell((struct story){ .config.cache_bytes = 2 * BUCKET_BYTES,
			     .workload = { .updates = 60, .value_bytes = BKEY_VALUE_MAX },
			     .keys = 1000,
			     .height = 2,
			     .epoch_every = 10 });
}

Test(model, holds_with_tiny_nodes)
{
	tell((struct story){ .config.tuning = { .node_keys = 8, .node_blocks = 4 },
			     .workload = { .updates = 10, .value_bytes = 40, .scattered = true },
			     .keys = 2000,
			     .height = 4,
			     .epoch_every = 30 });
}

Test(model, holds_with_transactions_far_larger_than_a_node)
{
	tell((struct story){ .config.tuning = { .node_keys = 8 },
			     .workload = { .updates = 500, .value_bytes = 8 },
			     .keys = 2000,
			     .height = 4,
			     .epoch_every = 3 });
}

Test(model, holds_when_nothing_stays_cached_and_no_node_is_appended_to)
{
	tell((struct story){
		.config = { .tuning = { .node_keys = 8, .node_blocks = 1 }, .cache_bytes = 1 },
		.workload = { .updates = 6, .value_bytes = 40 },
		.keys = 500,
		.height = 3,
		.epoch_every = 30 });
}

Test(model, holds_with_forced_restarts)
{
	tell((struct story){ .config = { .tuning = { .node_keys = 16, .restart_one_in = 10 },
					 .cache_bytes = 64 * KIB },
			     .workload = { .updates = 8, .value_bytes = 40 },
			     .keys = 1000,
			     .height = 3,
			     .epoch_every = 30 });
}
