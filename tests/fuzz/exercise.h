/*
 * Doing everything to a disk that may hold anything. Any call may fail, with a plain message,
 * but must return. What must hold beyond that aborts if it does not.
 */
#pragma once

#include "tests/fuzz/sample.h"

enum {
	EXERCISE_COUNT = 4
};

extern void (*const exercises[EXERCISE_COUNT])(struct sim_disk *disk,
					       const struct fs_tuning *tuning);
