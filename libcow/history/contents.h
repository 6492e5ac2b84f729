/*
 * Comparing two versions of a file by what they hold, not by where or how it is stored.
 *
 * C1. Names, link counts, atime and ctime are not compared, nor are a directory's mtime and size,
 *     which only follow its entries.
 * C2. Blocks at one place are equal, and whole blocks with different checksums differ. Only the
 *     rest is read. A block that cannot be read differs.
 */
#pragma once

#include "libcow/history/side.h"

typedef ARRAY(struct cowfs_range) range_list;

struct window_span {
	uint64_t inode, first, last;
};

/*
 * Returns 1 if two inodes of one type differ, else 0, or an error. Their data is the same outside
 * the spans, which are sorted. The changed ranges of a regular file are appended.
 */
int contents_compare(const struct side sides[SIDES], const struct inode inodes[SIDES],
		     const struct window_span *spans, size_t count, range_list *ranges);

/* The same where nothing is known of their data. */
int contents_compare_all(const struct side sides[SIDES], const struct inode inodes[SIDES],
			 range_list *ranges);

/* Whether the inodes alone show a difference. */
bool attributes_differ(const struct inode_value *a, const struct inode_value *b);

/* Whether nothing but reading lies between two versions. Any change would have moved ctime. */
bool inode_only_read(const struct inode *a, const struct inode *b);
