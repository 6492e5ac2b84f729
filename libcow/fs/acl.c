#include "libcow/fs/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

static size_t entry_count(size_t size)
{
	return (size - sizeof(struct acl)) / sizeof(struct acl_entry);
}

bool acl_valid(const struct acl *acl, size_t size)
{
	const unsigned named = ACL_USER | ACL_GROUP,
		       required = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
	unsigned seen = 0, previous = 0;

	if (size < sizeof(*acl) || (size - sizeof(*acl)) % sizeof(struct acl_entry) ||
	    acl->version != POSIX_ACL_XATTR_VERSION)
		return false;
	/* The tags are single bits, in the order in which the entries must come. */
	for (size_t i = 0; i < entry_count(size); i++) {
		unsigned tag = acl->entries[i].tag;

		if (bit_count(tag) != 1 || tag > ACL_OTHER || tag < previous ||
		    (tag == previous && !(tag & named)) || acl->entries[i].permissions > 7)
			return false;
		seen |= previous = tag;
	}
	return (seen & required) == required && (!(seen & named) || seen & ACL_MASK);
}

/*
 * The owner's entry is the first and that for others the last. The one before that stands for
 * the group's bits: it is the mask if there is one, else the group's own.
 */
static size_t entry_for_bits(size_t size, unsigned digit)
{
	return digit == 2 ? 0 : entry_count(size) - 1 - digit;
}

uint32_t acl_mode(const struct acl *acl, size_t size)
{
	uint32_t mode = 0;

	for (unsigned digit = 0; digit < 3; digit++)
		mode |= (uint32_t)acl->entries[entry_for_bits(size, digit)].permissions
			<< 3 * digit;
	return mode;
}

bool acl_is_extended(size_t size)
{
	return entry_count(size) > 3;
}

void acl_set_mode(struct acl *acl, size_t size, uint32_t mode)
{
	for (unsigned digit = 0; digit < 3; digit++)
		acl->entries[entry_for_bits(size, digit)].permissions = mode >> 3 * digit & 7;
}

bool credentials_in_group(const struct cowfs_credentials *who, uint32_t gid)
{
	for (size_t i = 0; i < who->group_count; i++)
		if (who->groups[i] == gid)
			return true;
	return who->gid == gid;
}

bool acl_permits(const struct acl *acl, size_t size, uint32_t file_gid,
		 const struct cowfs_credentials *who, unsigned wanted)
{
	uint32_t mode = acl_mode(acl, size);
	bool in_a_group = false;

	for (size_t i = 0; i < entry_count(size); i++) {
		struct acl_entry entry = acl->entries[i];
		bool grants = (entry.permissions & mode >> 3 & wanted) == wanted;

		if (entry.tag == ACL_USER && entry.id == who->uid)
			return grants;
		if (entry.tag & (ACL_GROUP_OBJ | ACL_GROUP) &&
		    credentials_in_group(who, entry.tag == ACL_GROUP ? entry.id : file_gid)) {
			if (grants)
				return true;
			in_a_group = true;
		}
	}
	return !in_a_group && (mode & wanted) == wanted;
}
