/* POSIX ACLs in the kernel's encoding. All here works on bytes in memory. */
#pragma once

#include "format/geometry.h"
#include "libcow/cowfs.h"

#define ACL_ACCESS_NAME "system.posix_acl_access"
#define ACL_DEFAULT_NAME "system.posix_acl_default"

struct acl_entry {
	uint16_t tag;
	uint16_t permissions;
	uint32_t id;
} ON_DISK;

struct acl {
	uint32_t version;
	struct acl_entry entries[];
} ON_DISK;

/* The functions after this one need an ACL that is valid. */
bool acl_valid(const struct acl *acl, size_t size);

/* The permission bits that it amounts to. */
uint32_t acl_mode(const struct acl *acl, size_t size);

/* Whether it says more than permission bits can. */
bool acl_is_extended(size_t size);

/* Sets the entries that stand for the permission bits, as chmod does. */
void acl_set_mode(struct acl *acl, size_t size, uint32_t mode);

/* Whether it grants `wanted` to someone who is not the file's owner. */
bool acl_permits(const struct acl *acl, size_t size, uint32_t file_gid,
		 const struct cowfs_credentials *who, unsigned wanted);

bool credentials_in_group(const struct cowfs_credentials *who, uint32_t gid);
