/* Random work on the open patient, which makes subvolumes, clones and snapshots of all kinds. */
#pragma once

#include "tests/check/patient.h"
#include "tests/support/rng.h"

/* It also deletes them, and may leave work for the reaper and files that are open but nameless. */
void forest_grow(struct rng *rng, unsigned steps);
