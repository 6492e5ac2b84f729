/* What dirents and inodes each say of an inode's names. Where they differ, the dirents win. */
#pragma once

#include "libcow/check/entries.h"

enum witness {
	WITNESS_DIRENT,
	WITNESS_LINK, /* in the links tree */
	WITNESS_INODE,
};

/* That an inode has a name, during an era. */
struct statement {
	uint64_t inode;
	struct link link;
	struct era era;
	uint8_t witness;
	uint8_t type; /* as in a dirent */
};

/* Makes one inode agree with its dirents. The statements are sorted by witness, then by link. */
int names_reconcile(struct check *check, const struct statement *statements, size_t count);
