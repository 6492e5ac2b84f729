#include "tests/harness/observe.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "tests/harness/report.h"

/* A hole can be exabytes long, so only its start is read. */
#define HOLE_BYTES_READ (16 * KIB)

char *scratch_buffer(void)
{
	static _Thread_local _Alignas(COWFS_BLOCK_SIZE) char buffer[SCRATCH_BYTES];

	return buffer;
}

struct listing {
	name_list *entries;
	size_t left;
	uint64_t cookie;
};

static int list_entry(void *arg, const struct cowfs_dirent *entry)
{
	struct listing *listing = arg;

	require(!names_find(listing->entries, entry->name), "%s is listed twice",
		TEXT(entry->name));
	require(entry->next >= 3 && entry->next <= INT64_MAX, "%" PRIu64 " is no cookie",
		entry->next);
	names_set(listing->entries, entry->name, blob_new(&entry->type, sizeof(entry->type)),
		  entry->node);
	listing->cookie = entry->next;
	return !--listing->left;
}

int observe_entries(struct cowfs *fs, cowfs_node dir, size_t batch, name_list *entries)
{
	struct listing listing = { .entries = entries };
	int ret;

	do {
		listing.left = batch;
		ret = cowfs_readdir(fs, dir, listing.cookie, list_entry, &listing);
	} while (ret > 0);
	return ret;
}

int observe_xattr_names(struct cowfs *fs, cowfs_node node, name_list *xattrs)
{
	char *names = scratch_buffer();
	ssize_t size = cowfs_listxattr(fs, node, names, COWFS_XATTR_VALUE_MAX);

	for (ssize_t at = 0; at < size; at += (ssize_t)strlen(names + at) + 1) {
		require(!names_find(xattrs, names + at), "%s is listed twice", TEXT(names + at));
		names_set(xattrs, names + at, NULL, 0);
	}
	return (int)MIN(size, 0);
}

static int read_xattrs(struct cowfs *fs, cowfs_node node, name_list *xattrs)
{
	int ret = observe_xattr_names(fs, node, xattrs);

	for (size_t i = 0; i < xattrs->count && !ret; i++) {
		ssize_t size = cowfs_getxattr(fs, node, xattrs->items[i].name->bytes,
					      scratch_buffer(), COWFS_XATTR_VALUE_MAX);

		if (size < 0)
			return (int)size;
		xattrs->items[i].value = blob_new(scratch_buffer(), size);
	}
	return ret;
}

static int read_range(struct cowfs *fs, cowfs_node node, struct model_inode *file, uint64_t start,
		      uint64_t end, bool is_hole)
{
	char *buffer = scratch_buffer();

	for (uint64_t at = start; at < end; at += SCRATCH_BYTES) {
		size_t size = MIN(end - at, SCRATCH_BYTES);
		ssize_t got = cowfs_read(fs, node, buffer, size, at);

		if (got < 0)
			return (int)got;
		require((size_t)got == size, "node %#" PRIx64 " ends before its size", node);
		if (is_hole)
			require(file_mismatch(file, buffer, size, at) == at + size,
				"node %#" PRIx64 " has bytes in the hole at %" PRIu64, node, at);
		else
			file_write(file, buffer, size, at);
	}
	return 0;
}

static int read_contents(struct cowfs *fs, cowfs_node node, struct model_inode *file)
{
	uint64_t size = file->attr.size;
	int ret = 0;

	for (uint64_t at = 0; at < size && !ret;) {
		int64_t data = cowfs_seek(fs, node, at, SEEK_DATA);
		int64_t hole = data < 0 ? data : cowfs_seek(fs, node, data, SEEK_HOLE);

		if (data == -ENXIO)
			data = hole = (int64_t)size;
		if (hole < 0)
			return (int)hole;
		require((uint64_t)data >= at && (uint64_t)hole > at && (uint64_t)hole <= size,
			"node %#" PRIx64 ": from %" PRIu64 ", data is at %" PRId64
			" and a hole at %" PRId64,
			node, at, data, hole);
		ret = read_range(fs, node, file, at, MIN((uint64_t)data, at + HOLE_BYTES_READ), true) ?:
			read_range(fs, node, file, data, hole, false);
		at = hole;
	}
	return ret;
}

static int read_target(struct cowfs *fs, cowfs_node node, struct model_inode *link)
{
	int length = cowfs_readlink(fs, node, scratch_buffer());

	if (length >= 0)
		link->target = blob_new(scratch_buffer(), length);
	return MIN(length, 0);
}

static int read_inode(struct cowfs *fs, const struct cowfs_attr *attr, struct model_tree *tree,
		      size_t *slot);

static int read_entries(struct cowfs *fs, cowfs_node dir, struct model_tree *tree, size_t slot)
{
	name_list *entries = &tree_edit(tree, slot)->entries;
	int ret = observe_entries(fs, dir, SIZE_MAX, entries);

	for (size_t i = 0; i < entries->count && !ret; i++) {
		struct model_name *entry = &entries->items[i];
		struct cowfs_attr attr;

		ret = cowfs_lookup(fs, dir, entry->name->bytes, &attr);
		if (ret)
			break;
		require(attr.node == entry->slot &&
				!memcmp(entry->value->bytes, &(uint32_t){ attr.mode & S_IFMT },
					sizeof(uint32_t)),
			"readdir and lookup disagree about %s", TEXT(entry->name->bytes));
		blob_put(entry->value);
		entry->value = NULL;
		ret = read_inode(fs, &attr, tree, &entry->slot);
		tree_edit(tree, entry->slot)->parent = slot;
	}
	return ret;
}

static int read_inode(struct cowfs *fs, const struct cowfs_attr *attr, struct model_tree *tree,
		      size_t *slot)
{
	const struct model_slot *known = tree_find(tree, attr->node, 0);

	if (known) {
		*slot = known - tree->slots.items;
		return 0;
	}
	*slot = tree_add(tree, attr->node, attr);

	struct model_inode *inode = tree_edit(tree, *slot);
	int ret = read_xattrs(fs, attr->node, &inode->xattrs);

	if (S_ISREG(attr->mode))
		return ret ?: read_contents(fs, attr->node, inode);
	if (S_ISLNK(attr->mode))
		return ret ?: read_target(fs, attr->node, inode);
	if (S_ISDIR(attr->mode))
		return ret ?: read_entries(fs, attr->node, tree, *slot);
	return ret;
}

static int read_view(struct cowfs *fs, const struct cowfs_attr *root, struct blob *snapshot,
		     struct model *found)
{
	size_t slot;

	list_append(&found->views, (struct model_tree){ .snapshot = snapshot });
	return read_inode(fs, root, &found->views.items[found->views.count - 1], &slot);
}

struct observer {
	struct cowfs *fs;
	const struct territory *territory;
	struct model *found;
};

static int read_snapshot(void *arg, const struct cowfs_snapshot *snapshot)
{
	const struct observer *observer = arg;
	const char *name = snapshot->name, *prefix = observer->territory->snapshot_prefix;
	struct cowfs_attr root;

	if (strncmp(name, prefix, strlen(prefix)) != 0)
		return 0;
	return cowfs_snapshot_lookup(observer->fs, observer->territory->root, name, &root) ?:
		read_view(observer->fs, &root, blob_new(name, strlen(name)), observer->found);
}

int observe(struct cowfs *fs, const struct territory *territory, struct model *found)
{
	struct observer observer = { fs, territory, found };
	struct cowfs_attr root;

	*found = (struct model){ 0 };
	return cowfs_getattr(fs, territory->root, &root) ?:
		read_view(fs, &root, NULL, found)	 ?:
		cowfs_snapshot_list(fs, COWFS_ROOT, read_snapshot, &observer);
}

int observe_held(struct cowfs *fs, cowfs_node node, struct model *found)
{
	struct cowfs_attr attr;
	size_t slot;

	return cowfs_getattr(fs, node, &attr) ?: read_inode(fs, &attr, model_live(found), &slot);
}
