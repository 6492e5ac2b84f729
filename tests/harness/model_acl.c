/* The ACLs of a modelled inode, as acl(5) describes them. */
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/harness/model.h"

typedef struct posix_acl_xattr_entry acl_entry;

static size_t entries_in(const struct blob *acl)
{
	return (acl->size - sizeof(struct posix_acl_xattr_header)) / sizeof(acl_entry);
}

static acl_entry *entry_at(struct blob *acl, size_t index)
{
	return (acl_entry *)(acl->bytes + sizeof(struct posix_acl_xattr_header)) + index;
}

static acl_entry *entry_tagged(struct blob *acl, unsigned tag)
{
	for (size_t i = 0; i < entries_in(acl); i++)
		if (entry_at(acl, i)->e_tag == tag)
			return entry_at(acl, i);
	return NULL;
}

/* The entry that stands for the permission bits from `shift` up. */
static acl_entry *entry_for(struct blob *acl, unsigned shift)
{
	if (shift == 3)
		return entry_tagged(acl, ACL_MASK) ?: entry_tagged(acl, ACL_GROUP_OBJ);
	return entry_tagged(acl, shift ? ACL_USER_OBJ : ACL_OTHER);
}

static struct blob *acl_of(const struct model_inode *inode, const char *name)
{
	const struct model_name *found = names_find(&inode->xattrs, name);

	return found ? found->value : NULL;
}

void inode_set_acl(struct model_inode *inode, const void *acl, size_t size)
{
	struct blob *copy = blob_new(acl, size);

	inode->attr.mode &= ~ACCESSPERMS;
	for (unsigned shift = 0; shift <= 6; shift += 3)
		inode->attr.mode |= entry_for(copy, shift)->e_perm << shift;
	names_set(&inode->xattrs, ACCESS_ACL, copy, 0);
	if (!entry_tagged(copy, ACL_MASK))
		names_remove(&inode->xattrs, ACCESS_ACL);
}

void inode_update_acl(struct model_inode *inode)
{
	struct blob *acl = acl_of(inode, ACCESS_ACL);

	if (!acl)
		return;
	acl = blob_new(acl->bytes, acl->size);
	for (unsigned shift = 0; shift <= 6; shift += 3)
		entry_for(acl, shift)->e_perm = inode->attr.mode >> shift & 7;
	names_set(&inode->xattrs, ACCESS_ACL, acl, 0);
}

void inode_inherit_acl(struct model_inode *inode, const struct model_inode *dir, uint32_t umask)
{
	struct blob *acl = acl_of(dir, DEFAULT_ACL);
	uint32_t asked = inode->attr.mode;

	if (!acl) {
		inode->attr.mode &= ~umask;
		return;
	}
	if (S_ISDIR(asked))
		names_set(&inode->xattrs, DEFAULT_ACL, blob_get(acl), 0);
	inode_set_acl(inode, acl->bytes, acl->size);
	inode->attr.mode &= asked;
	inode_update_acl(inode);
}

static bool is_member(const struct cowfs_credentials *who, uint32_t gid)
{
	bool member = who->gid == gid;

	for (size_t i = 0; i < who->group_count; i++)
		member |= who->groups[i] == gid;
	return member;
}

static bool grants(unsigned permissions, int wanted)
{
	return !(wanted & ~permissions & 7);
}

bool inode_permits(const struct model_inode *inode, const struct cowfs_credentials *who, int wanted)
{
	const struct cowfs_attr *attr = &inode->attr;
	struct blob *acl = acl_of(inode, ACCESS_ACL);
	bool matched = false, granted = false;

	if (!who->uid)
		return grants(S_ISDIR(attr->mode) || attr->mode & 0111 ? 7 : R_OK | W_OK, wanted);
	if (who->uid == attr->uid)
		return grants(attr->mode >> 6, wanted);
	if (!acl)
		return grants(attr->mode >> (is_member(who, attr->gid) ? 3 : 0), wanted);
	for (size_t i = 0; i < entries_in(acl); i++) {
		const acl_entry *entry = entry_at(acl, i);
		bool enough = grants(entry->e_perm & entry_tagged(acl, ACL_MASK)->e_perm, wanted);

		if (entry->e_tag == ACL_USER && entry->e_id == who->uid)
			return enough;
		if ((entry->e_tag == ACL_GROUP_OBJ && is_member(who, attr->gid)) ||
		    (entry->e_tag == ACL_GROUP && is_member(who, entry->e_id))) {
			matched = true;
			granted |= enough;
		}
	}
	return matched ? granted : grants(attr->mode, wanted);
}
