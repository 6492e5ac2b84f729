/*
 * Losing devices, in a scenario that has several.
 *
 * A part of the disk is *spent* from when it may first miss a write until cowfs says that it has
 * caught up. Never are more spent than the scenario's redundancy allows, so nothing may be lost.
 * Only spent parts die or are unplugged, and they may come back at any mount.
 */
#pragma once

#include "tests/harness/run.h"

/* How many parts may be spent at once. */
unsigned devices_to_spare(const struct scenario *scenario);

/* Has one part die after so many more operations on it. False if none can be spared. */
bool devices_kill_one(struct sim_disk *disk, const struct scenario *scenario, struct rng *rng,
		      uint64_t successes);

/* For a disk that is not mounted: takes some parts away, and brings others back. */
void devices_replug(struct sim_disk *disk, const struct scenario *scenario, struct rng *rng);

/*
 * Brings every part of a disk that is not mounted back, and has it catch up. Then it must hold
 * what `expected` does without any parts that can be spared: `every` set of them, or one.
 */
void devices_judge_return(const struct run *run, struct sim_disk *disk,
			  const struct scenario *scenario, const struct model *expected,
			  struct rng *rng, bool every);
