/* Every file of every view, as the public interface shows it, to compare before and after. */
#pragma once

#include "tests/check/patient.h"

enum {
	ITEM_BLOCKS = 256 /* no more of a file is read */
};

#define UNREADABLE UINT64_C(1) /* as the hash of a block or of a symlink's target */

struct item {
	char path[1024]; /* SNAPSHOT:PATH, with no snapshot for the live view */
	struct cowfs_attr attr;
	uint64_t inode;
	uint64_t xattrs;
	uint64_t blocks[ITEM_BLOCKS];
};

typedef ARRAY(struct item) inventory;

/* Of the open filesystem or, if it is closed, of the disk. The caller frees its items. */
inventory inventory_take(void);

/* Hashes the first `bytes` of an item again. The filesystem must be open. */
void item_read(struct item *item, uint64_t bytes);

/* NULL if there is no such item. */
const struct item *item_at(const inventory *all, const char *path);
const struct item *item_of(const inventory *all, cowfs_node node);

/* The same contents, attributes, mode, owner and mtime. */
bool item_same(const struct item *a, const struct item *b);

/* Every block that `before` had reads the same or gives EIO. Returns how many give EIO. */
unsigned assert_no_wrong_data(const struct item *before, const struct item *after);

/* All is as it was, but for the paths that contain one of the space-separated `exceptions`. */
void assert_same_but(const inventory *before, const inventory *after, const char *exceptions);
