#include "tests/check/inventory.h"

#include <stdlib.h>
#include <xxhash.h>

#include "base/error.h"

struct walk {
	inventory *all;
	const char *path;
};

void item_read(struct item *item, uint64_t bytes)
{
	cowfs_node node = item->attr.node;
	char block[BLOCK_BYTES];

	for (uint64_t i = 0; i < ITEM_BLOCKS && i * BLOCK_BYTES < bytes; i++) {
		ssize_t size = S_ISLNK(item->attr.mode) ?
			cowfs_readlink(fs, node, block) :
			cowfs_read(fs, node, block, MIN(BLOCK_BYTES, bytes - i * BLOCK_BYTES),
				   i * BLOCK_BYTES);

		cr_assert(size > 0 || size == -EIO, "%s: %s", item->path, error_message((int)size));
		item->blocks[i] = size < 0 ? UNREADABLE : XXH3_64bits(block, (size_t)size);
	}
}

static void hash_xattrs(struct item *item)
{
	static char names[4096], value[COWFS_XATTR_VALUE_MAX];
	ssize_t length = cowfs_listxattr(fs, item->attr.node, names, sizeof(names));

	cr_assert_geq(length, 0);
	for (const char *name = names; name < names + length; name += strlen(name) + 1) {
		ssize_t size = cowfs_getxattr(fs, item->attr.node, name, value, sizeof(value));

		if (size == -EOPNOTSUPP)
			continue; /* a test falsified its namespace */
		cr_assert_geq(size, 0, "%s: %s", item->path, error_message((int)size));
		item->xattrs +=
			XXH3_64bits_withSeed(value, (size_t)size, XXH3_64bits(name, strlen(name)));
	}
}

static int take_entry(void *arg, const struct cowfs_dirent *entry);

static void take(inventory *all, struct item *item, cowfs_node node)
{
	cr_assert_eq(cowfs_getattr(fs, node, &item->attr), 0, "%s", item->path);
	item->inode = inode_of(node);
	if (S_ISREG(item->attr.mode) || S_ISLNK(item->attr.mode))
		item_read(item, item->attr.size);
	hash_xattrs(item);
	cr_assert_eq(array_push(all, *item), 0);
	if (S_ISDIR(item->attr.mode))
		cr_assert_eq(
			cowfs_readdir(fs, node, 0, take_entry, &(struct walk){ all, item->path }),
			0);
}

static int take_entry(void *arg, const struct cowfs_dirent *entry)
{
	const struct walk *walk = arg;
	struct item item = { 0 };

	snprintf(item.path, sizeof(item.path), "%s/%s", walk->path, entry->name);
	take(walk->all, &item, entry->node);
	cr_assert_eq(item.attr.mode & S_IFMT, entry->type, "%s", item.path);
	return 0;
}

static int take_snapshot(void *all, const struct cowfs_snapshot *snapshot)
{
	struct item root = { 0 };
	char *subvolume;

	cr_assert_eq(cowfs_path(fs, snapshot->subvolume, &subvolume), 0);
	snprintf(root.path, sizeof(root.path), "%s:%.300s%.300s", snapshot->name,
		 subvolume[1] ? subvolume : "", snapshot->path[1] ? snapshot->path : "");
	free(subvolume);
	/* A member of a recursive snapshot is also reached through the one above. */
	if (!item_of(all, snapshot->root))
		take(all, &root, snapshot->root);
	return 0;
}

static int take_snapshots(void *all, const struct cowfs_subvolume *subvolume)
{
	return cowfs_snapshot_list(fs, subvolume->root, take_snapshot, all);
}

inventory inventory_take(void)
{
	inventory all = { 0 };
	bool was_closed = !fs;

	if (was_closed)
		patient_open(true);
	take(&all, &(struct item){ .path = ":" }, COWFS_ROOT);
	cr_assert_eq(cowfs_subvolume_list(fs, take_snapshots, &all), 0);
	if (was_closed)
		patient_close();
	return all;
}

const struct item *item_at(const inventory *all, const char *path)
{
	for (size_t i = 0; i < all->count; i++)
		if (!strcmp(all->items[i].path, path))
			return &all->items[i];
	return NULL;
}

const struct item *item_of(const inventory *all, cowfs_node node)
{
	for (size_t i = 0; i < all->count; i++)
		if (all->items[i].attr.node == node)
			return &all->items[i];
	return NULL;
}

bool item_same(const struct item *a, const struct item *b)
{
	return a->attr.mode == b->attr.mode && a->attr.uid == b->attr.uid &&
		a->attr.mtime.tv_nsec == b->attr.mtime.tv_nsec && a->xattrs == b->xattrs &&
		(S_ISDIR(a->attr.mode) || a->attr.size == b->attr.size) &&
		!memcmp(a->blocks, b->blocks, sizeof(a->blocks));
}

unsigned assert_no_wrong_data(const struct item *before, const struct item *after)
{
	struct item again = *after;
	unsigned unreadable = 0;

	/* A size that had to be guessed is rounded up. */
	if (after->attr.size > before->attr.size) {
		item_read(&again, before->attr.size);
		after = &again;
	}
	for (unsigned i = 0; i < ITEM_BLOCKS && before->blocks[i]; i++) {
		unreadable += after->blocks[i] == UNREADABLE;
		cr_assert(after->blocks[i] == UNREADABLE || after->blocks[i] == before->blocks[i],
			  "block %u of %s is wrong", i, before->path);
	}
	return unreadable;
}

static bool is_excepted(const char *path, const char *exceptions)
{
	for (size_t length; (length = strcspn(exceptions, " "));
	     exceptions += length + !!exceptions[length])
		if (memmem(path, strlen(path), exceptions, length))
			return true;
	return false;
}

void assert_same_but(const inventory *before, const inventory *after, const char *exceptions)
{
	for (size_t i = 0; i < before->count; i++) {
		const struct item *old = &before->items[i], *new = item_at(after, old->path);

		cr_assert(is_excepted(old->path, exceptions) || (new &&item_same(old, new)),
			  "%s %s", old->path, new ? "differs" : "is gone");
	}
	for (size_t i = 0; i < after->count; i++) {
		const char *path = after->items[i].path;

		cr_assert(is_excepted(path, exceptions) || item_at(before, path), "%s is new",
			  path);
	}
}
