/*
 * The basic loads, for cowfs bench and for the benchmark in bench/.
 *
 * Every filesystem sees the same offsets and bytes, and what is read is checked. A load that writes
 * one file ends with fsync. Syncing many files, and making caches cold, differ by filesystem and
 * are left to the caller. No load replaces a file that it did not make.
 */
#pragma once

#include "base/util.h"

enum {
	LOAD_COUNT = 8,
	LOAD_SHRINK_MAX = 1000,
};

#define LOAD_BIG_FILE "big"

struct load_setting {
	int directory;
	unsigned shrink; /* divides every load; from 1 to LOAD_SHRINK_MAX */
	bool trusting;	 /* what is read is not checked */
	/* May be NULL. A negative result ends the load. */
	int (*progress)(void *arg, uint64_t done, uint64_t total);
	void *arg;
};

struct load_result {
	uint64_t amount, ns;
};

/* What should not be in a cache when a load begins. */
enum load_cold {
	COLD_NOTHING,
	COLD_BIG_FILE,
	COLD_NAMES,
};

struct load_job;

struct load {
	const char *name, *unit; /* of the amount in a second */
	int (*work)(struct load_job *job);
	enum load_cold cold;
	bool ends_with_sync; /* of the whole filesystem, on the clock */
};

/* Each comes after the one that makes its files. */
extern const struct load loads[LOAD_COUNT];

/* Returns 0, or a negative errno with a message. One thread at a time may call it. */
int load_run(const struct load *load, const struct load_setting *setting,
	     struct load_result *result);

/* The most that all the loads together take up, if no overwritten block is ever freed. */
uint64_t loads_bytes(unsigned shrink);
uint64_t loads_files(unsigned shrink);

/* Removes what the loads have made, however far they came, and nothing else. */
int loads_remove(const struct load_setting *setting);
