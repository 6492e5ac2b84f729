/* The files that a walk has met and may meet again. All zeros is an empty table. */
#pragma once

#include "base/number_map.h"
#include "libcow/copy/copy.h"

struct seen_file {
	struct first_copy first; /* of a directory, only the identity */
	bool open;		 /* a directory that must not come again */
	size_t next;		 /* with the same inode number: 0, or one more than its index */
};

struct seen {
	struct number_map by_inode;
	ARRAY(struct seen_file) files;
};

/* The result lasts until the next call. NULL if memory is short. */
struct seen_file *seen_find_or_add(struct seen *seen, struct identity identity);
void seen_free(struct seen *seen);
