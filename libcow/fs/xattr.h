/* Extended attributes within a transaction. A value is replaced whole, however long it is. */
#pragma once

#include "libcow/fs/inode.h"

struct xattr_value {
	void *bytes; /* the caller frees it; NULL if there is no such attribute */
	size_t size;
};

/* Whether a key may hold an attribute of this name. */
bool xattr_name_is_stored(const char *name);

int xattr_get(struct trans *trans, const struct view *view, const struct inode *inode,
	      const char *name, struct xattr_value *value);

/* `flags` are setxattr's. The caller puts the inode, whose flags this may change. */
int xattr_set(struct trans *trans, const struct view *view, struct inode *inode, const char *name,
	      const void *bytes, size_t size, int flags);

/* Returns 1 if the attribute was there, 0 if not, or an error. */
int xattr_remove(struct trans *trans, const struct view *view, const struct inode *inode,
		 const char *name);

/* Removes security.capability, if it is there. */
int xattr_drop_capabilities(struct trans *trans, const struct view *view,
			    const struct inode *inode);
