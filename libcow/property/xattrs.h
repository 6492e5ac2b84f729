/* Properties as extended attributes. See COWFS_PROPERTY_XATTR for what shows. */
#pragma once

#include <string.h>

#include "libcow/cowfs.h"

static inline bool property_is_xattr(const char *name)
{
	return !strncmp(name, COWFS_PROPERTY_XATTR, strlen(COWFS_PROPERTY_XATTR));
}

ssize_t property_xattr_get(struct cowfs *fs, cowfs_node node, const char *name, void *value,
			   size_t size);

/* Returns 0 to go on. */
typedef int property_xattr_fn(void *arg, const char *name, size_t length);

/* Calls `fn` with each name that an inode with this set lists. */
int property_xattr_list(uint32_t set, property_xattr_fn *fn, void *arg);
