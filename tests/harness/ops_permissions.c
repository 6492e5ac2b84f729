/* Operations on ACLs, and on what they allow. */
#include <errno.h>
#include <inttypes.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/stat.h>

#include "tests/harness/operations.h"

struct picked_acl {
	struct {
		struct posix_acl_xattr_header header;
		struct posix_acl_xattr_entry entries[2 * USERS + 4];
	} value;
	size_t count;
};

static void add_entry(struct picked_acl *acl, struct rng *rng, uint16_t tag, uint32_t id)
{
	acl->value.entries[acl->count++] =
		(struct posix_acl_xattr_entry){ tag, (uint16_t)rng_below(rng, 8), id };
}

static struct picked_acl pick_acl(struct rng *rng)
{
	struct picked_acl acl = { .value.header.a_version = POSIX_ACL_XATTR_VERSION };
	uint32_t named = rng_one_in(rng, 4) ? 0 : USERS;

	add_entry(&acl, rng, ACL_USER_OBJ, ACL_UNDEFINED_ID);
	for (uint32_t id = 0; id < named; id += rng_between(rng, 1, 4))
		add_entry(&acl, rng, ACL_USER, id);
	add_entry(&acl, rng, ACL_GROUP_OBJ, ACL_UNDEFINED_ID);
	for (uint32_t id = 1; id < named; id += rng_between(rng, 1, 4))
		add_entry(&acl, rng, ACL_GROUP, id);
	if (named || rng_one_in(rng, 4))
		add_entry(&acl, rng, ACL_MASK, ACL_UNDEFINED_ID);
	add_entry(&acl, rng, ACL_OTHER, ACL_UNDEFINED_ID);
	return acl;
}

static bool has_acl(const struct model_inode *inode)
{
	return names_find(&inode->xattrs, ACCESS_ACL) || names_find(&inode->xattrs, DEFAULT_ACL);
}

static void expect_to_change_acl(struct run *run, const struct target *target)
{
	refuse_if(run, target->inode->attr.flags & PROTECTED, EPERM);
	refuse_if(run, S_ISLNK(target->inode->attr.mode), EOPNOTSUPP);
}

void op_set_acl(struct run *run)
{
	bool is_default = rng_one_in(&run->rng, 3), cut_short = rng_one_in(&run->rng, 20);
	const char *name = is_default ? DEFAULT_ACL : ACCESS_ACL;
	struct target target = pick_to_change(run, is_default ? S_IFDIR : 0);
	struct picked_acl acl = pick_acl(&run->rng);
	size_t size =
		sizeof(acl.value.header) + (acl.count - cut_short) * sizeof(*acl.value.entries);

	expect_to_change_acl(run, &target);
	refuse_if(run, cut_short, EINVAL);
	refuse_if(run, is_default && !S_ISDIR(target.inode->attr.mode), EACCES);
	note("set %s of %#" PRIx64 ", %zu bytes", name, target.node, size);
	if (!changed(run, cowfs_setxattr(run->mount.fs, target.node, name, &acl.value, size, 0)))
		return;
	if (is_default)
		names_set(&change_inode(&target)->xattrs, name, blob_new(&acl.value, size), 0);
	else
		inode_set_acl(change_inode(&target), &acl.value, size);
}

/* As in the kernel, it is no error if there is none. */
void op_remove_acl(struct run *run)
{
	struct target target = prefer(run, pick_to_change(run, 0), has_acl);
	const char *name = rng_one_in(&run->rng, 2) ? DEFAULT_ACL : ACCESS_ACL;

	expect_to_change_acl(run, &target);
	note("remove %s of %#" PRIx64, name, target.node);
	if (changed(run, cowfs_removexattr(run->mount.fs, target.node, name)))
		names_remove(&change_inode(&target)->xattrs, name);
}

void op_access(struct run *run)
{
	struct rng *rng = &run->rng;
	struct target target = pick_to_read(run, 0);
	gid_t group = rng_below(rng, USERS);
	struct cowfs_credentials who = { .groups = &group, .group_count = rng_below(rng, 2) };
	int wanted = (int)rng_below(rng, 8);

	who.uid = rng_below(rng, USERS);
	who.gid = rng_below(rng, USERS);
	if (rng_one_in(rng, 2))
		target = prefer(run, target, has_acl);
	refuse_if(run, !inode_permits(target.inode, &who, wanted), EACCES);
	note("access %o to %#" PRIx64 " for %u:%u", wanted, target.node, who.uid, who.gid);
	answered(run, cowfs_access(run->mount.fs, target.node, &who, wanted));
}
