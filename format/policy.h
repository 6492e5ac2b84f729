/* Policies: how often a path of a subvolume is snapshotted, and which of those snapshots stay. */
#pragma once

#include "format/snapshot.h"

enum {
	POLICY_RULES = 7, /* last, minutely, hourly, daily, weekly, monthly, yearly */
	/* Of one subvolume. They are deleted with its record, in one transaction. */
	POLICIES_MAX = 1024,
};

/*
 * KEY_POLICY, in the subvolumes tree. The name that `inode` had in `dir` follows, and then the
 * policy's path in its subvolume. The tag is part of the names of its snapshots.
 */
struct policy_value {
	uint32_t every; /* seconds */
	uint32_t keep[POLICY_RULES];
	uint32_t owner;
	uint64_t inode, dir; /* what it last covered, and where that was; a root has no `dir` */
	uint8_t name_length;
} ON_DISK;

#define POLICY_POS(subvolume, tag) POS(2, (subvolume), (tag))
#define POLICIES_FIRST(subvolume) POS_FIRST(2, (subvolume))
#define POLICIES_LAST(subvolume) POS_LAST(2, (subvolume))

static inline const char *policy_text(const struct policy_value *policy)
{
	return (const char *)(policy + 1);
}

key_validate_fn policy_validate;
key_print_fn policy_print;
