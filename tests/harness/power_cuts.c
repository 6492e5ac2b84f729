/*
 * Power cuts. Before some of its writes and flushes, the disk is copied as a cut would leave it.
 * The run goes on, and after each operation the copies are judged. Now and then the run crashes
 * itself and carries on with what it finds, so that what recovery leaves is put to use.
 */
#include <inttypes.h>

#include "tests/harness/devices.h"
#include "tests/harness/harness.h"
#include "tests/harness/operations.h"
#include "tests/harness/recovery.h"

enum {
	ROUNDS = 4,
	STEPS_WITH_CUTS = 300,
	STEPS_BETWEEN_MAX = 2000, /* cheap, and they age the filesystem */
	CUT_AGAIN_ONE_IN = 24,
	THREADS_ONE_IN = 5, /* shares no factor with the number of scenarios */
};

struct power_cuts {
	struct run run;
	struct cutter cutter;
	unsigned cleaning_steps; /* for so many more, the cleaner counts as lately at work */
	struct rng rng; /* apart from the run's, so that judging leaves its operations the same */
};

static void judge(struct power_cuts *test, struct sim_disk *cut)
{
	tally_add(TALLY_CUTS, 1);
	tally_add(TALLY_CUTS_WITH_THREADS, !test->run.scenario.tuning.btree.no_threads);
	note_setting("%s, power cut %" PRIu64, test->run.scenario.name, tally_of(TALLY_CUTS));
	recovery_judge(&test->run, cut, &test->rng, test->cleaning_steps, CUT_AGAIN_ONE_IN);
	note_setting("%s", test->run.scenario.name);
}

static void judge_waiting(struct power_cuts *test)
{
	for (struct sim_disk *cut; (cut = cutter_take(&test->cutter));)
		judge(test, cut);
}

static void step(struct power_cuts *test, operation_fn *operation)
{
	struct run *run = &test->run;

	uint64_t cleaned = run->mount.fs->cleaner.buckets_cleaned;

	run_perform(run, operation);
	if (run->mount.fs->cleaner.buckets_cleaned != cleaned)
		test->cleaning_steps = 20;
	else if (test->cleaning_steps)
		test->cleaning_steps--;
	judge_waiting(test);
	run_acknowledge(run);
	/* The moment at which a false promise shows best. */
	if (run->step.durable && rng_one_in(&test->rng, 3))
		judge(test, sim_disk_flushed_only(run->disk));
}

/* After a kill, the next mount finds writes that it can read and that a cut may still take. */
static void crash(struct power_cuts *test)
{
	struct run *run = &test->run;
	bool power_lost = rng_one_in(&test->rng, 2);

	note("%s, and go on", power_lost ? "cut the power" : "kill it");
	mount_tally(&run->mount);
	mount_abandon(&run->mount);
	if (power_lost) {
		struct sim_disk *cut = sim_disk_power_cut(run->disk, rng_next(&test->rng));

		sim_disk_free(run->disk);
		run->disk = cut;
		cutter_attach(&test->cutter, cut);
	}
	devices_replug(run->disk, &run->scenario, &test->rng);
	disk_check(run->disk, false);
	must(mount_open(&run->mount, run->disk, &run->scenario, false));

	struct model found = recovery_observe(run, run->mount.fs);

	judge_waiting(test);
	run_forget_mount(run);
	model_free(&run->model);
	run->model = found;
	tally_add(TALLY_RESTARTS, 1);
}

/* Chance alone hardly ever tears every copy of the superblock at once. */
static void remount_tearing_all(struct power_cuts *test)
{
	cutter_tear_all(&test->cutter, true);
	run_perform(&test->run, op_remount);
	cutter_tear_all(&test->cutter, false);
	judge_waiting(test);
	run_acknowledge(&test->run);
}

/* These are rare, and chance alone would seldom have them cut. */
static void cut_a_checkpoint(struct power_cuts *test, operation_fn *ending)
{
	step(test, op_checkpoint_create);
	for (int i = 0; i < STEPS_WITH_CUTS / 8; i++)
		step(test, operations_run_one);
	step(test, ending);
}

static void cut_a_death_and_return(struct power_cuts *test)
{
	static operation_fn *const events[] = { op_device_dies, op_remount, op_catch_up };

	for (size_t event = 0; event < ARRAY_SIZE(events); event++) {
		step(test, events[event]);
		for (int i = 0; i < STEPS_WITH_CUTS / 8; i++)
			step(test, operations_run_one);
	}
}

static void cut_for_a_while(struct power_cuts *test, bool remount)
{
	struct run *run = &test->run;

	if (rng_one_in(&test->rng, 3))
		run_perform(run, op_wind_journal);
	run_keep_history(run);
	cutter_attach(&test->cutter, run->disk);
	cutter_pause(&test->cutter, false);
	for (int i = 0; i < STEPS_WITH_CUTS; i++)
		step(test, operations_run_one);
	if (rng_one_in(&test->rng, 3))
		cut_a_checkpoint(test,
				 rng_one_in(&test->rng, 2) ? op_checkpoint_rewind :
							     op_checkpoint_discard);
	for (unsigned i = 0; i < run->scenario.spare_parts; i++)
		step(test, op_reshape);
	if (run->scenario.devices)
		cut_a_death_and_return(test);
	if (remount) {
		remount_tearing_all(test);
	} else if (rng_one_in(&test->rng, 2)) {
		crash(test);
		history_clear(&run->history);
		history_record(&run->history, &run->model, EVERY_NODE);
		for (int i = 0; i < STEPS_WITH_CUTS / 4; i++)
			step(test, operations_run_one);
	}
	cutter_pause(&test->cutter, true);
	judge_waiting(test);
	run->keeps_history = false;
}

void power_cut_run(uint64_t seed, const struct harness_options *options)
{
	struct scenario scenario = scenario_for(seed, LOAD_LIGHT, options);
	/* Each write and flush goes to several devices, and each cut is judged at more length. */
	unsigned thinning = MAX(scenario.devices, 1u);
	int rounds = scenario.devices ? ROUNDS / 2 : ROUNDS;
	struct power_cuts test = { .cutter = { .lock = PTHREAD_MUTEX_INITIALIZER,
					       .rng = rng_from_seed(seed ^ UINT32_MAX),
					       .write_one_in = 8 * thinning,
					       .flush_one_in = thinning,
					       .lose_flush_one_in = options->lose_flush_one_in },
				   .rng = rng_from_seed(-seed) };

	scenario.tuning.btree.no_threads = seed % THREADS_ONE_IN != 0;
	run_start(&test.run, &scenario, seed);
	for (int round = 0; round < rounds; round++) {
		for (uint64_t steps = rng_below(&test.rng, STEPS_BETWEEN_MAX); steps; steps--)
			run_step(&test.run);
		cut_for_a_while(&test, round == rounds / 2);
	}
	run_finish(&test.run);
	free(test.cutter.cuts.items);
}
