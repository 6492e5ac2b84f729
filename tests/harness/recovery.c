#include "tests/harness/recovery.h"

#include "tests/harness/devices.h"
#include "tests/harness/operations.h"

/* Bounds the memory that one long operation can take. */
enum {
	WAITING_CUTS_MAX = 64
};

/* It holds the lock throughout, so a cut is never taken before a promise and judged after it. */
static void before_change(struct sim_disk *disk, enum sim_op op, uint64_t offset, size_t length,
			  void *arg)
{
	struct cutter *cutter = arg;
	unsigned one_in = op == SIM_FLUSH ? cutter->flush_one_in : cutter->write_one_in;

	pthread_mutex_lock(&cutter->lock);
	if (!cutter->paused && rng_one_in(&cutter->rng, one_in) &&
	    cutter->cuts.count < WAITING_CUTS_MAX)
		list_append(&cutter->cuts, sim_disk_power_cut(disk, rng_next(&cutter->rng)));
	if (op == SIM_FLUSH && cutter->tears_all)
		list_append(&cutter->cuts, sim_disk_all_torn(disk));
	if (op == SIM_FLUSH && cutter->lose_flush_one_in)
		sim_disk_ignore_flushes(disk, rng_one_in(&cutter->rng, cutter->lose_flush_one_in));
	pthread_mutex_unlock(&cutter->lock);
}

void cutter_attach(struct cutter *cutter, struct sim_disk *disk)
{
	sim_disk_set_hook(disk, before_change, cutter);
}

void cutter_pause(struct cutter *cutter, bool paused)
{
	pthread_mutex_lock(&cutter->lock);
	cutter->paused = paused;
	pthread_mutex_unlock(&cutter->lock);
}

void cutter_tear_all(struct cutter *cutter, bool tears_all)
{
	pthread_mutex_lock(&cutter->lock);
	cutter->tears_all = tears_all;
	pthread_mutex_unlock(&cutter->lock);
}

struct sim_disk *cutter_take(struct cutter *cutter)
{
	pthread_mutex_lock(&cutter->lock);

	struct sim_disk *cut = cutter->cuts.count ? cutter->cuts.items[--cutter->cuts.count] : NULL;

	pthread_mutex_unlock(&cutter->lock);
	return cut;
}

struct model recovery_observe(const struct run *run, struct cowfs *fs)
{
	struct difference difference;
	struct model found;
	size_t lost;

	must(observe(fs, run->top, false, &found));
	require(history_allows(&run->history, run->scenario.properties.nocow ? SIM_SECTOR : BLOCK,
			       &found, &lost, &difference),
		"after a crash, %s", difference.text);
	checkpoint_judge(run, fs);
	if (lost &&
	    !models_match(&run->history.states.items[run->history.states.count - 1], &found,
			  COMPARE_NAMES, &difference))
		tally_add(TALLY_CUTS_THAT_LOST_CHANGES, 1);
	return found;
}

static struct model observe_read_only(const struct run *run, struct sim_disk *disk,
				      const struct scenario *scenario)
{
	uint64_t changes = disk_changes(disk);
	struct mount mount;

	must(mount_open(&mount, disk, scenario, true));

	struct model found = recovery_observe(run, mount.fs);

	must(mount_close(&mount));
	require(disk_changes(disk) == changes, "a read-only mount wrote to the disk");
	return found;
}

static void recover(const struct run *run, struct sim_disk *disk, const struct scenario *scenario,
		    const struct model *expected)
{
	struct difference difference;
	struct mount mount;
	struct model found;

	must(mount_open(&mount, disk, scenario, false));
	tally_add(TALLY_CUTS_IN_RESHAPING, mount.fs->pool.roster.job.kind != JOB_NONE);
	must(reshape_resume(mount.fs, NULL, NULL));
	must(observe(mount.fs, run->top, true, &found));
	require(models_match(expected, &found, COMPARE_ALL, &difference),
		"a writable mount differs from a read-only one: %s", difference.text);
	model_free(&found);
	must(mount_close(&mount));
}

void recovery_judge(const struct run *run, struct sim_disk *disk, struct rng *rng, bool cleaning,
		    unsigned cut_again_one_in)
{
	bool cut_again = cut_again_one_in && rng_one_in(rng, cut_again_one_in);
	struct cutter cutter = { .lock = PTHREAD_MUTEX_INITIALIZER,
				 .rng = rng_from_seed(rng_next(rng)),
				 .write_one_in = 40 * MAX(run->scenario.devices, 1u),
				 .flush_one_in = 4 * MAX(run->scenario.devices, 1u) };
	struct scenario scenario = run->scenario;

	scenario.tuning.btree.no_threads = true;
	devices_replug(disk, &scenario, rng);
	/* Reading the files covers all the data but the ballast, which only the cleaner touches. */
	disk_check(disk, cleaning || rng_one_in(rng, 32));

	struct model found = observe_read_only(run, disk, &scenario);

	if (cut_again)
		cutter_attach(&cutter, disk);
	recover(run, disk, &scenario, &found);
	if (scenario.devices && (cut_again || rng_one_in(rng, 4)))
		devices_judge_return(run, disk, &scenario, &found, rng, false);
	model_free(&found);
	if (rng_one_in(rng, 4))
		disk_check(disk, false);
	if (!cut_again && rng_one_in(rng, 2))
		checkpoint_judge_rewound(run, disk, &scenario);
	sim_disk_free(disk);

	while ((disk = cutter_take(&cutter))) {
		tally_add(TALLY_CUTS, 1);
		tally_add(TALLY_CUTS_IN_RECOVERY, 1);
		recovery_judge(run, disk, rng, false, 2 * cut_again_one_in);
	}
	free(cutter.cuts.items);
}
