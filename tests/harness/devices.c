#include "tests/harness/devices.h"

#include <inttypes.h>

#include "tests/harness/operations.h"

unsigned devices_to_spare(const struct scenario *scenario)
{
	return MAX(MAX(scenario->replicas, 1u) - 1, scenario->parity);
}

static uint32_t any_part(struct sim_parts parts, struct rng *rng)
{
	return UINT32_C(1) << rng_below(rng, parts.count);
}

bool devices_kill_one(struct sim_disk *disk, const struct scenario *scenario, struct rng *rng,
		      uint64_t successes)
{
	struct sim_parts parts = sim_disk_parts(disk);
	uint32_t victim = any_part(parts, rng);

	if (victim & parts.unplugged ||
	    bit_count(parts.spent | victim) > devices_to_spare(scenario))
		return false;
	note("part %u dies after %" PRIu64 " operations", bit_first(victim), successes);
	sim_disk_plug(disk, parts.unplugged, parts.spent | victim);
	sim_disk_kill(disk, victim, successes);
	return true;
}

void devices_replug(struct sim_disk *disk, const struct scenario *scenario, struct rng *rng)
{
	struct sim_parts parts = sim_disk_parts(disk);
	unsigned spare = devices_to_spare(scenario);

	/* An injected fault may have spent more. */
	if (!spare || bit_count(parts.spent) > spare)
		return;
	while (bit_count(parts.spent) < spare && !rng_one_in(rng, 3))
		parts.spent |= any_part(parts, rng);
	parts.unplugged = 0;
	for_each_bit(part, parts.spent)
		parts.unplugged |= rng_one_in(rng, 4) ? 0 : UINT32_C(1) << part;
	note("unplug parts %#x; %#x are spent", parts.unplugged, parts.spent);
	sim_disk_heal(disk);
	sim_disk_plug(disk, parts.unplugged, parts.spent);
	tally_add(TALLY_DEVICES_LOST, parts.unplugged != 0);
}

/* Takes cowfs at its word, after a reclaim. Returns whether no part is spent any more. */
static bool note_caught_up(struct sim_disk *disk, const struct scenario *scenario, struct cowfs *fs)
{
	struct cowfs_status status;

	must(cowfs_status(fs, &status));
	if (status.degraded || status.may_fail < (int)devices_to_spare(scenario))
		return false;
	tally_add(TALLY_DEVICES_CAUGHT_UP, sim_disk_parts(disk).spent != 0);
	sim_disk_plug(disk, 0, 0);
	return true;
}

static void require_whole_without(const struct run *run, struct sim_disk *disk,
				  const struct scenario *scenario, const struct model *expected,
				  uint32_t lost)
{
	struct difference difference;
	struct mount mount;
	struct model found;

	note("read it without parts %#x", lost);
	sim_disk_plug(disk, lost, 0);
	must(mount_open(&mount, disk, scenario, true));
	must(observe(mount.fs, run->top, false, &found));
	require(models_match(expected, &found, COMPARE_ALL, &difference), "%s", difference.text);
	model_free(&found);
	must(mount_close(&mount));
	sim_disk_plug(disk, 0, 0);
}

void devices_judge_return(const struct run *run, struct sim_disk *disk,
			  const struct scenario *scenario, const struct model *expected,
			  struct rng *rng, bool every)
{
	struct sim_parts parts = sim_disk_parts(disk);
	unsigned spare = devices_to_spare(scenario);
	struct mount mount;

	if (!spare)
		return;
	note("bring parts %#x back, and catch up", parts.unplugged);
	sim_disk_heal(disk);
	sim_disk_plug(disk, 0, parts.spent);
	must(mount_open(&mount, disk, scenario, false));
	must(cowfs_reclaim(mount.fs, NULL, NULL));

	bool whole = note_caught_up(disk, scenario, mount.fs);

	must(mount_close(&mount));
	/* What was written to the brim without a device may not fit with all its copies. */
	require(whole || (scenario->spare_bytes && parts.spent), "it has not caught up");

	uint32_t sets = UINT32_C(1) << parts.count, first = (uint32_t)rng_below(rng, sets);

	for (uint32_t i = 0; i < sets && whole; i++) {
		if (bit_count((first + i) % sets) != spare)
			continue;
		require_whole_without(run, disk, scenario, expected, (first + i) % sets);
		if (!every)
			break;
	}
}

void op_device_dies(struct run *run)
{
	uint64_t successes = rng_below(&run->rng, 100);

	run->step.succeeded = true;
	if (devices_kill_one(run->disk, &run->scenario, &run->rng, successes))
		tally_add(TALLY_DEVICES_KILLED, 1);
}

void op_catch_up(struct run *run)
{
	sim_disk_heal(run->disk);
	op_reclaim(run);

	bool was_whole = !sim_disk_parts(run->disk).spent;

	require(note_caught_up(run->disk, &run->scenario, run->mount.fs) || !was_whole,
		"it has lost redundancy, but no device");
}
