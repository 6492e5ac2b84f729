/* Compares what was found with what was expected, and says where they first differ. */
#pragma once

#include "tests/harness/model.h"

enum comparison {
	COMPARE_ALL,
	/* All that a power cut keeps in order: not the size, mtime, ctime or bytes of live files.
	 */
	COMPARE_NAMES,
};

struct difference {
	char text[1024];
};

/* Describes a difference, and returns false. */
bool differ(struct difference *difference, const char *format, ...) PRINTF_LIKE(2);

bool attrs_match(const struct cowfs_attr *expected, const struct cowfs_attr *found,
		 enum comparison how, struct difference *difference);
/* Compares the names alone. */
bool lists_match(const name_list *expected, const name_list *found, struct difference *difference);

/* Compares the bytes and the extended attributes. */
bool contents_match(const struct model_inode *expected, const struct model_inode *found,
		    struct difference *difference);

/* An expected inode that has no name is compared only if it was found. */
bool models_match(const struct model *expected, const struct model *found, enum comparison how,
		  struct difference *difference);
