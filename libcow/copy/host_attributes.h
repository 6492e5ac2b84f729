/*
 * Giving a host file the attributes of an entry, as far as the user may, as cp -a does.
 *
 * A1. A file whose owner or group could not be kept loses its setuid or setgid bit.
 * A2. No symbolic link is followed.
 */
#pragma once

#include "libcow/copy/host.h"

/* An open file, or with an `fd` of -1, a name in a directory. */
struct host_file {
	int fd, dir;
	const char *name;
};

/* What was left out and said so, as that would otherwise be said of every file. */
struct host_omissions {
	struct copy *copy;
	bool owners, xattrs;
};

/* Those for which copy_xattr_comes_first(). It tells of what it cannot set. */
void host_set_first_xattrs(struct host_omissions *omissions, struct host_file file,
			   const struct copy_entry *entry);

/* All the rest. */
int host_set_attributes(struct host_omissions *omissions, struct host_file file,
			const struct copy_entry *entry);

/* Succeeds where there is none, or can be none. */
int host_remove_acl(struct host_file file, const char *name);
