/* ACLs that are invalid, missing, or at odds with their inodes. */
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <stdlib.h>

#include "libcow/fs/acl.h"
#include "tests/check/inventory.h"
#include "tests/check/tamper.h"

static inventory before, after;

/* It amounts to mode 0664. */
static void set_acl(const char *path, const char *name, unsigned users)
{
	size_t size = sizeof(struct acl) + (users + 4) * sizeof(struct acl_entry);
	struct acl *acl = malloc(size);
	struct acl_entry *entry = acl->entries;

	acl->version = POSIX_ACL_XATTR_VERSION;
	*entry++ = (struct acl_entry){ ACL_USER_OBJ, 6, 0 };
	for (unsigned i = 0; i < users; i++)
		*entry++ = (struct acl_entry){ ACL_USER, 0, 1000 + i };
	*entry++ = (struct acl_entry){ ACL_GROUP_OBJ, 4, 0 };
	*entry++ = (struct acl_entry){ ACL_MASK, 6, 0 };
	*entry = (struct acl_entry){ ACL_OTHER, 4, 0 };
	cr_assert_eq(cowfs_setxattr(fs, node_at(path), name, acl, size, 0), 0);
	free(acl);
}

static void start(void)
{
	patient_format(64 * MIB);
	make("brief", S_IFREG);
	make("long", S_IFREG);
	make("dir", S_IFDIR | 0755);
	set_acl("brief", ACL_ACCESS_NAME, 1);
	set_acl("long", ACL_ACCESS_NAME, 400);
	set_acl("dir", ACL_DEFAULT_NAME, 1);
	make("dir/heir", S_IFREG | 0640);
	snapshot("old");
	before = inventory_take();
}

static void finish(void)
{
	free(before.items);
	free(after.items);
	patient_finish();
}

TestSuite(acls, .init = start, .fini = finish);

/* Gives the ACL's last entry, which ends the key, a tag that does not exist. */
static void spoil(struct key_copy key, uint64_t id)
{
	key.bytes[key.size - sizeof(struct acl_entry)] = 0x77;
	key.pos.snapshot = id;
	put(&key);
}

/* Only `path`, which is as an inventory has it, loses its ACL. */
static void expect_dropped(const char *path, uint32_t permissions)
{
	const struct verdict *verdict = cure("acl", 0);

	after = inventory_take();
	assert_same_but(&before, &after, strchr(path, '/'));
	cr_assert(said(verdict, "damaged %s\n", path), "%s", verdict->log);
	cr_assert_eq(item_at(&after, path)->attr.mode & ACCESSPERMS, permissions);
	cr_assert_eq(item_at(&after, path)->xattrs, item_at(&after, ":")->xattrs);
}

static void expect_same(const char *path)
{
	cr_assert(item_same(item_at(&before, path), item_at(&after, path)), "%s", path);
}

Test(acls, sound_ones_are_left_alone)
{
	cr_assert_eq(cowfs_setattr(fs, node_at("long"), COWFS_SET_MODE,
				   &(struct cowfs_attr){ .mode = 0751 }),
		     0);
	patient_close();
	assert_clean();
}

Test(acls, an_invalid_one_is_dropped_and_its_file_closed)
{
	spoil(key_of(TREE_XATTRS, "brief"), OLD_ID);
	expect_dropped("old:/brief", 0600);
	cr_assert_eq(item_at(&after, ":/brief")->attr.mode, S_IFREG | 0600);
}

Test(acls, a_bad_chunk_costs_only_the_views_that_see_it)
{
	struct key_copy chunk =
		key_from(TREE_XATTRS, POS_FIRST(node_at("long"), UINT64_C(1) << 63));

	spoil(key_from(TREE_XATTRS, POS_FIRST(chunk.pos.inode, chunk.pos.offset + 1)), NEW_ID);
	expect_dropped(":/long", 0600);
	expect_same("old:/long");
}

Test(acls, an_invalid_default_is_dropped_so_that_files_can_be_made_again)
{
	spoil(key_of(TREE_XATTRS, "dir"), NEW_ID);
	expect_dropped(":/dir", 0755);
	expect_same(":/dir/heir");
	patient_open(false);
	make("dir/another", S_IFREG);
}

Test(acls, one_that_grants_more_than_the_mode_is_dropped)
{
	struct key_copy key = key_of(TREE_INODES, "brief");

	key.inode.mode = S_IFREG | 0640;
	key.pos.snapshot = NEW_ID;
	put(&key);
	expect_dropped(":/brief", 0600);
	expect_same("old:/brief");
}

Test(acls, an_inode_that_forgot_its_acl_is_reminded)
{
	struct key_copy key = key_of(TREE_INODES, "brief");

	key.inode.flags &= ~INODE_HAS_ACL;
	put(&key);
	cr_assert_not(said(cure("acl", 0), "damaged"));
	after = inventory_take();
	assert_same_but(&before, &after, "");
}
