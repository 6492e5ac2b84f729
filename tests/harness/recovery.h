/* Judges what a crash left on a disk, against the history of the run that was using it. */
#pragma once

#include "tests/harness/run.h"

/* Takes power cuts from a disk as it is being written, without disturbing it. */
struct cutter {
	pthread_mutex_t lock;
	struct rng rng;
	unsigned write_one_in, flush_one_in;
	uint64_t lose_flush_one_in;
	bool paused, tears_all;
	ARRAY(struct sim_disk *) cuts;
};

void cutter_attach(struct cutter *cutter, struct sim_disk *disk);
void cutter_pause(struct cutter *cutter, bool paused);
/* While this is on, each flush also gives a cut that tears all the writes before it. */
void cutter_tear_all(struct cutter *cutter, bool tears_all);

/* The next cut that is waiting, or NULL. The caller frees it. */
struct sim_disk *cutter_take(struct cutter *cutter);

/* Reads an open filesystem, and fails unless the history allows what it holds. */
struct model recovery_observe(const struct run *run, struct cowfs *fs);

/*
 * Fails unless fsck -n is clean, a read-only mount shows what the history allows, neither of them
 * writes, and a writable mount shows the same. One time in `cut_again_one_in`, if that is not 0,
 * the power is also cut during that recovery, with the same demands. `cleaning` says that the
 * cleaner was lately at work. Frees the disk.
 */
void recovery_judge(const struct run *run, struct sim_disk *disk, struct rng *rng, bool cleaning,
		    unsigned cut_again_one_in);
