/*
 * Following every pointer to a node or to data, which fills the map of buckets. Afterwards no
 * block is pointed to twice, and all pointers to a bucket agree on its generation.
 */
#pragma once

#include "libcow/check/checker.h"

int pointers_follow(struct check *check);
