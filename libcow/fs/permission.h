/* Keeping a file's mode and its ACLs in step. The caller puts the inode. */
#pragma once

#include "libcow/fs/inode.h"

bool permission_is_acl(const char *xattr_name);

/* Narrows a new inode's mode, by its directory's default ACL or else by the umask. */
int permission_inherit(struct trans *trans, const struct view *dir_view, const struct inode *dir,
		       const struct view *view, struct inode *inode, uint32_t umask);

int permission_set_mode(struct trans *trans, const struct view *view, struct inode *inode,
			uint32_t mode);

/* An ACL with no entries, or no bytes, removes it. */
int permission_set_acl(struct trans *trans, const struct view *view, struct inode *inode,
		       const char *name, const void *bytes, size_t size);
