/* The contents of the sample filesystems. */
#pragma once

#include "libcow/cowfs.h"

/* Files of every kind, as three snapshots saw them. */
void populate(struct cowfs *fs);

/* Further changes that are durable, but leave work for after a crash. */
void populate_unfinished(struct cowfs *fs);
