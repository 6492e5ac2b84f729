/*
 * A directory that several threads fight over, with so few names that they always collide.
 *
 * No model can say what it holds. But every block that is written there names its own place and
 * contents, so a reader can tell one that is torn, stale or another file's.
 */
#pragma once

#include "libcow/cowfs.h"
#include "tests/support/rng.h"

/* Their subvolumes are named "a", "b" and so on. */
enum {
	COMMONS_THREADS = 4
};

struct commons {
	struct cowfs *fs;
	cowfs_node dir;
	bool may_fill; /* whether ENOSPC is to be expected */
};

struct commons commons_create(struct cowfs *fs, bool may_fill);

/* One random operation. Any number of threads may call it. */
void commons_step(const struct commons *commons, struct rng *rng);
