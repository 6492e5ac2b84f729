/* What dirents and inodes each say of an inode's names. Where they differ, the dirents win. */
#pragma once

#include "libcow/check/entries.h"

enum witness {
	WITNESS_DIRENT,
	WITNESS_LINK, /* in the links tree */
	WITNESS_FIRST_LINK,
	WITNESS_INODE, /* only that there is one */
};

/* That an inode has a name, during an era. */
struct statement {
	uint64_t inode;
	struct link link;
	struct era era;
	uint8_t witness;
	uint8_t type; /* as in a dirent */
};

/* Whether a file may count that many links, in a version of that ID, if an era sees such names. */
bool names_fit_links(const struct check *check, uint64_t id, struct era era, uint32_t links,
		     uint64_t names);

/* Makes one inode agree with its dirents. The statements are sorted by witness, then by link. */
int names_reconcile(struct check *check, const struct statement *statements, size_t count);
