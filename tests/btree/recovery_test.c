/* After a power cut or a fault, the trees hold a whole number of transactions, and all flushed. */
#include <criterion/criterion.h>
#include <criterion/redirect.h>
#include <errno.h>
#include <signal.h>

#include "tests/btree/audit.h"
#include "tests/btree/model.h"
#include "tests/support/quiet_log.h"

TestSuite(recovery, .init = quiet_log_start, .timeout = 300);

enum {
	CUTS_MAX = 6
};

struct cut {
	struct sim_disk *disk;
	uint64_t flushed;
};

/* Trees from their recovery on. */
struct life {
	struct rig *rig;
	struct workload workload;
	struct model model;
	struct rng rng;
	uint64_t flushed; /* transactions */
	struct cut cuts[CUTS_MAX];
	uint64_t chances; /* for a cut so far */
};

static struct life new_life(struct rig_config config, unsigned value_bytes)
{
	config.tuning.no_threads = true;
	return (struct life){ .rig = rig_new(config),
			      .workload = { test_seed(), 8, value_bytes, .delete_percent = 35 },
			      .rng = rng_for_test(0) };
}

static void end_life(struct life *life)
{
	model_free(&life->model);
	rig_free(life->rig);
}

/* Stops at the first error. */
static int live(struct life *life, unsigned transactions)
{
	struct btree *btree = &life->rig->btree;

	while (transactions--) {
		int ret = model_step(&life->model, &life->workload, life->rig);
		bool flushes = !ret && rng_one_in(&life->rng, 4);

		if (flushes)
			ret = rng_one_in(&life->rng, 4) ? btree_close_epoch(btree) :
							  journal_flush(&btree->journal);
		if (ret)
			return ret;
		life->flushed = flushes ? life->model.transactions : life->flushed;
	}
	return 0;
}

/* Keeps a fair sample of all moments at which the power could fail. */
static void sample_cut(struct sim_disk *disk, enum sim_op op, uint64_t offset, size_t length,
		       void *arg)
{
	struct life *life = arg;
	uint64_t chance = life->chances++;
	uint64_t slot = chance < CUTS_MAX ? chance : rng_below(&life->rng, chance + 1);

	if (slot >= CUTS_MAX)
		return;
	sim_disk_free(life->cuts[slot].disk);
	life->cuts[slot] =
		(struct cut){ sim_disk_power_cut(disk, rng_next(&life->rng)), life->flushed };
}

/* Recovers from a cut in memory and checks the result. `earlier` is a model from before it. */
static struct life revive(struct life *life, const struct model *earlier, struct cut cut)
{
	struct life next = { .rig = rig_for_disk(life->rig, cut.disk),
			     .workload = life->workload,
			     .model = model_copy(earlier),
			     .rng = { rng_next(&life->rng) },
			     .flushed = cut.flushed };

	REQUIRE_OK(rig_open(next.rig, false));
	model_catch_up(&next.model, &next.workload, next.rig);
	REQUIRE(next.model.transactions >= cut.flushed);
	REQUIRE(next.model.transactions <= life->model.transactions + 1);
	model_compare(&next.model, next.rig);
	rig_drop(next.rig);
	return next;
}

/* Each generation starts from a cut in the one before. Some last only as long as recovery. */
static void cut_again_and_again(struct rig_config config, unsigned value_bytes, int generations)
{
	struct life life = new_life(config, value_bytes);

	rig_drop(life.rig);
	while (generations--) {
		struct model earlier = model_copy(&life.model);
		struct life heir = { 0 };

		sim_disk_set_hook(life.rig->disk, sample_cut, &life);
		REQUIRE_OK(rig_open(life.rig, true));
		REQUIRE_OK(live(&life, rng_one_in(&life.rng, 3) ? 0 : 50));
		audit_all(life.rig);
		for (int i = 0; i < CUTS_MAX; i++) {
			if (heir.rig)
				end_life(&heir);
			heir = revive(&life, &earlier, life.cuts[i]);
		}
		model_free(&earlier);
		end_life(&life);
		life = heir;
	}
	cr_assert_gt(life.model.count, 50);
	end_life(&life);
}

Test(recovery, power_cuts_lose_nothing_flushed_with_tiny_nodes)
{
	cut_again_and_again((struct rig_config){ .tuning = { .node_keys = 16, .node_blocks = 4 },
						 .cache_bytes = 32 * KIB },
			    40, 25);
}

Test(recovery, power_cuts_lose_nothing_flushed_with_real_nodes_and_a_journal_that_wraps)
{
	cut_again_and_again((struct rig_config){ 0 }, BKEY_VALUE_MAX, 20);
}

Test(recovery, the_check_fails_on_a_disk_that_ignores_flushes, .signal = SIGABRT)
{
	struct life life = new_life((struct rig_config){ 0 }, 40);

	cr_redirect_stderr();
	sim_disk_ignore_flushes(life.rig->disk, true);
	cr_assert_eq(live(&life, 50), 0);
	revive(&life, &(struct model){ 0 },
	       (struct cut){ sim_disk_flushed_only(life.rig->disk), life.flushed });
}

enum {
	FAIL_ALLOCATION = SIM_OP_COUNT
};

/* Returns whether the run got as far as the fault. */
static bool survive_fault(struct life *origin, int kind, uint64_t successes)
{
	struct life life = { .rig = rig_for_disk(origin->rig, sim_disk_clone(origin->rig->disk)),
			     .workload = origin->workload,
			     .model = model_copy(&origin->model),
			     .rng = origin->rng };
	struct sim_disk *disk = life.rig->disk;

	if (kind == FAIL_ALLOCATION)
		memory_fail_after((long)successes);
	else
		sim_disk_fail(disk, kind, successes, SIM_FAIL_ONCE);

	int opened = rig_open(life.rig, true), ret = opened ?: live(&life, 8);
	bool hit =
		kind == FAIL_ALLOCATION ? !memory_failure_pending() : sim_disk_stats(disk).failures;

	memory_fail_after(-1);
	sim_disk_heal(disk);
	REQUIRE(hit || !ret);
	if (hit && (kind == SIM_WRITE || kind == SIM_FLUSH))
		REQUIRE(ret == -EIO && btree_check(&life.rig->btree) == -EROFS);
	if (!opened) {
		model_compare(&life.model, life.rig);
		REQUIRE(live(&life, 2) == btree_check(&life.rig->btree));
	}

	struct life next =
		revive(&life, &origin->model,
		       (struct cut){ sim_disk_power_cut(disk, successes), life.flushed });

	end_life(&next);
	end_life(&life);
	return hit;
}

static void fail_each(int kind, uint64_t stride)
{
	struct life origin =
		new_life((struct rig_config){ .tuning = { .node_keys = 8, .node_blocks = 3 } }, 16);
	uint64_t successes = test_seed() % stride;

	REQUIRE_OK(live(&origin, 20));
	REQUIRE_OK(journal_flush(&origin.rig->btree.journal));
	while (survive_fault(&origin, kind, successes))
		successes += stride;
	cr_assert_gt(successes, 2);
	end_life(&origin);
}

Test(recovery, a_failed_read_is_an_error_and_no_more)
{
	fail_each(SIM_READ, 1);
}

Test(recovery, a_failed_write_ends_all_writing_and_loses_nothing_flushed)
{
	fail_each(SIM_WRITE, 1);
}

Test(recovery, a_failed_flush_ends_all_writing_and_loses_nothing_flushed)
{
	fail_each(SIM_FLUSH, 1);
}

Test(recovery, a_failed_allocation_loses_nothing_flushed)
{
	fail_each(FAIL_ALLOCATION, getenv("COWFS_THOROUGH") ? 1 : 11);
}
