/*
 * The snapshots of a policy, and which of them stay.
 *
 * K1. A rule such as daily=N keeps the newest snapshot of each of the last N days that have one,
 *     in UTC. The present time plays no part, so neither a long pause nor a wrong clock can expire
 *     the history.
 * K2. Newest means last taken, whatever the clock said. Every rule keeps that one.
 * K3. A held snapshot is neither counted nor deleted.
 */
#pragma once

#include "libcow/history/policy.h"
#include "libcow/snapshot/observer.h"

/* The root of the policy's newest snapshot, or 0, and when that was taken. */
cowfs_node retention_newest(struct cowfs *fs, const struct policy *policy, int64_t *created);

/* Deletes what no rule keeps. `node` is any in the subvolume. The caller tells the news. */
int retention_thin(struct cowfs *fs, const struct policy *policy, cowfs_node node,
		   struct news *news);
