/*
 * Stress, for ThreadSanitizer. Each thread is a run with a subvolume of its own, so
 * the model checks all its answers, and power cuts what its fsyncs promised. Between its steps it
 * fights the others in the commons. The library's own threads are running too.
 */
#include "base/worker.h"
#include "tests/harness/commons.h"
#include "tests/harness/devices.h"
#include "tests/harness/harness.h"
#include "tests/harness/recovery.h"

enum {
	THREADS = COMMONS_THREADS,
	STEPS = 1000,
	CUT_ONE_IN = 60, /* of the steps that promise something */
};

struct worker_thread {
	pthread_t thread;
	struct run run;
	const struct commons *commons;
};

static void *work(void *arg)
{
	struct worker_thread *worker = arg;
	struct run *run = &worker->run;

	run_keep_history(run);
	for (int i = 0; i < STEPS; i++) {
		run_step(run);
		run_acknowledge(run);
		if (run->step.durable && rng_one_in(&run->rng, CUT_ONE_IN)) {
			tally_add(TALLY_CUTS, 1);
			recovery_judge(run, sim_disk_power_cut(run->disk, rng_next(&run->rng)),
				       &run->rng, false, 0);
		}
		commons_step(worker->commons, &run->rng);
	}
	note("verify");
	run_verify(run);
	return NULL;
}

void stress_run(uint64_t seed, const struct harness_options *options)
{
	struct scenario scenario = scenario_for(seed, LOAD_LIGHT, options);
	struct worker_thread workers[THREADS];
	struct run host;

	scenario.tuning.btree.no_threads = false;
	scenario.spare_bytes *= 2;
	if (!scenario.spare_bytes)
		scenario.device_bytes *= 2;
	run_start(&host, &scenario, seed);

	struct commons commons = commons_create(host.mount.fs, scenario.spare_bytes);

	for (int i = 0; i < THREADS; i++) {
		workers[i].commons = &commons;
		run_join(&workers[i].run, &host, (char[]){ (char)('a' + i), 0 },
			 rng_next(&host.rng));
	}
	if (scenario.devices &&
	    devices_kill_one(host.disk, &scenario, &host.rng, rng_below(&host.rng, 2 * STEPS)))
		tally_add(TALLY_DEVICES_KILLED, 1);
	for (int i = 0; i < THREADS; i++)
		must(thread_start(&workers[i].thread, "stress", work, &workers[i]));
	for (int i = 0; i < THREADS; i++)
		must(-pthread_join(workers[i].thread, NULL));

	note("the final check");
	mount_tally(&host.mount);
	must(mount_close(&host.mount));
	sim_disk_heal(host.disk);
	devices_replug(host.disk, &scenario, &host.rng);
	disk_check(host.disk, true);
	must(mount_open(&host.mount, host.disk, &scenario, true));
	for (int i = 0; i < THREADS; i++) {
		workers[i].run.mount = host.mount;
		run_forget_mount(&workers[i].run);
		run_verify(&workers[i].run);
		run_free(&workers[i].run);
	}
	must(mount_close(&host.mount));
	sim_disk_free(host.disk);
	run_free(&host);
}
