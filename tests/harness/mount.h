/* A filesystem on a simulated disk: making, opening, closing and checking it. */
#pragma once

#include "tests/harness/scenario.h"
#include "tests/support/sim_disk.h"

struct mount {
	struct device *device;
	struct cowfs *fs;
	uint64_t journal_laps; /* when it was opened */
};

/* Returns the library's error, and then leaves nothing open. */
int disk_format(struct sim_disk *disk, const struct scenario *scenario);

/* A formatted disk, filled as far as the scenario asks. */
struct sim_disk *disk_prepare(const struct scenario *scenario);

/* Runs fsck -n, and fails if it writes. Returns its error; `problem` is the first one's text. */
int disk_try_check(struct sim_disk *disk, bool data, struct cowfs_check_result *result,
		   char problem[static 512]);

/* Fails unless it is clean. */
struct cowfs_check_result disk_check(struct sim_disk *disk, bool data);

/* Writes and flushes that the disk was asked for. */
uint64_t disk_changes(struct sim_disk *disk);

/* The device is writable even if `read_only`, so that nothing but the filesystem holds back. */
int mount_open(struct mount *mount, struct sim_disk *disk, const struct scenario *scenario,
	       bool read_only);
int mount_close(struct mount *mount);
/* Like killing the daemon. */
void mount_abandon(struct mount *mount);

/* How much more the journal takes before it wraps. */
uint64_t mount_blocks_to_wrap(const struct mount *mount);

/* Counts the deep trees, wraps, evictions and cleaning since it was opened. Nothing may run. */
void mount_tally(const struct mount *mount);
