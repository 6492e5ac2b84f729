/* Making files, for those who need more than cowfs_create(). */
#pragma once

#include "libcow/fs/inode.h"

/*
 * Commits a file as it would be made in the operation's directory, but with no name. Instead it
 * has a pending job that deletes it.
 */
int create_nameless(struct operation *op, const struct cowfs_new_file *file, struct inode *inode);
