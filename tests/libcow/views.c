#include "tests/libcow/views.h"

#include <stdlib.h>

cowfs_node snapshot_of(cowfs_node node, const char *name)
{
	struct cowfs_snapshot snapshot;

	cr_assert_eq(cowfs_snapshot_create(fs, node, name, &snapshot), 0);
	return snapshot.root;
}

cowfs_node subvolume_in(cowfs_node dir, const char *name)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_subvolume_create(fs, dir, name, &(struct cowfs_new_file){ .mode = 0755 },
					    &attr),
		     0);
	return attr.node;
}

cowfs_node clone_of(cowfs_node source, const char *name)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_clone(fs, source, COWFS_ROOT, name, &attr), 0);
	return attr.node;
}

cowfs_node file_in(cowfs_node dir, const char *name, unsigned blocks, uint8_t byte)
{
	cowfs_node file = make(dir, name, S_IFREG);

	fill(file, 0, blocks * BLOCK_BYTES, byte);
	return file;
}

cowfs_node node_under(cowfs_node dir, const char *path)
{
	char copy[256], *rest = copy;
	struct cowfs_attr attr = { .node = dir };
	int ret = 0;

	snprintf(copy, sizeof(copy), "%s", path);
	for (const char *name; !ret && (name = strsep(&rest, "/"));)
		ret = cowfs_lookup(fs, attr.node, name, &attr);
	cr_assert(!ret || ret == -ENOENT, "%s: %d", path, ret);
	return ret ? 0 : attr.node;
}

int64_t settled_blocks(void)
{
	cr_assert_eq(cowfs_reclaim(fs, NULL, NULL), 0);
	cr_assert_eq(count_keys(TREE_SWEEPS), 0);
	fixture_check();
	return fs->btree.counters[COUNTER_DATA_BLOCKS];
}
