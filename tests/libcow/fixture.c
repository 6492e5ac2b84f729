#include "tests/libcow/fixture.h"

#include <stdlib.h>

#include "libcow/check/check.h"
#include "tests/support/quiet_log.h"
#include "tests/support/test_key.h"

struct sim_disk *disk;
struct device *device;
struct cowfs *fs;

int fixture_open(bool read_only)
{
	device_close(device);
	device = sim_disk_open(disk, false);

	int ret = fs_open_device(
		device,
		&(struct cowfs_open_options){ .read_only = read_only,
					      .key = test_key(disk),
					      .degraded = sim_disk_parts(disk).unplugged },
		&(struct fs_tuning){ .btree.no_threads = true }, &fs);

	/* So that reads meet what tests do to the disk. */
	if (!ret)
		block_cache_set_size(&fs->block_cache, 0);
	return ret;
}

void fixture_start_on(struct sim_disk *blank, struct cowfs_format_options options)
{
	quiet_log_start();
	disk = blank;
	device = sim_disk_open(disk, false);
	cr_assert_eq(fs_format_device(device, &options), 0);
	cr_assert_eq(fixture_open(false), 0);
}

void fixture_start_pool(unsigned devices, struct cowfs_format_options options)
{
	uint64_t sizes[SIM_PARTS_MAX];

	for (unsigned i = 0; i < devices; i++)
		sizes[i] = 64 * MIB;
	fixture_start_on(sim_disk_new_split(sizes, devices), options);
}

void fixture_start(void)
{
	fixture_start_pool(1, (struct cowfs_format_options){ 0 });
}

void fixture_start_encrypted(void)
{
	fixture_start_pool(1, test_encrypted_if(true, (struct cowfs_format_options){ 0 }));
}

void fixture_close(void)
{
	int ret = cowfs_close(fs);

	fs = NULL;
	cr_assert_eq(ret, 0);
}

void fixture_finish(void)
{
	if (fs)
		fs_abandon(fs);
	device_close(device);
	sim_disk_free(disk);
	fs = NULL;
	device = NULL;
	disk = NULL;
}

void fixture_crash(void)
{
	struct sim_disk *left = sim_disk_flushed_only(disk);

	fixture_finish();
	disk = left;
	cr_assert_eq(fixture_open(false), 0);
}

static void report(void *arg, const char *kind, const char *message)
{
	cr_expect_fail("%s: %s", kind, message);
}

void fixture_check(void)
{
	struct cowfs_check_options options = { .data = true,
					       .key = test_key(disk),
					       .degraded = sim_disk_parts(disk).unplugged,
					       .problem = report };
	struct cowfs_check_result result;

	fixture_close();
	cr_assert_eq(fs_check_device(device, &options, &result), 0);
	cr_assert_eq(result.problems, 0);
	cr_assert_eq(fixture_open(false), 0);
}

void fixture_reopen_without(uint32_t parts)
{
	if (fs)
		fixture_close();
	sim_disk_plug(disk, parts, 0);

	int ret = fixture_open(false);

	cr_assert_eq(ret, 0, "%s", error_message(ret));
}

void fixture_each_loss(unsigned losses, void (*verify)(void))
{
	struct cowfs *original = fs;
	struct sim_parts parts = sim_disk_parts(disk);
	struct cowfs_open_options options = { .read_only = true,
					      .degraded = true,
					      .key = test_key(disk) };
	unsigned tried = 0;

	cr_assert_eq(cowfs_sync(fs), 0);
	for (uint32_t lost = 0; lost < 1u << parts.count; lost++) {
		if (bit_count(lost) != losses || lost & parts.unplugged)
			continue;

		struct sim_disk *left = sim_disk_flushed_only(disk);

		sim_disk_plug(left, parts.unplugged | lost, 0);

		struct device *rest = sim_disk_open(left, true);
		int ret = fs_open_device(rest, &options,
					 &(struct fs_tuning){ .btree.no_threads = true }, &fs);

		cr_assert_eq(ret, 0, "without %#x: %s", lost, error_message(ret));
		verify();
		fs_abandon(fs);
		fs = original;
		device_close(rest);
		sim_disk_free(left);
		tried++;
	}
	cr_assert(tried);
}

cowfs_node make(cowfs_node dir, const char *name, uint32_t mode)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_create(fs, dir, name, &(struct cowfs_new_file){ .mode = mode }, &attr),
		     0);
	return attr.node;
}

struct cowfs_attr attr_of(cowfs_node node)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_getattr(fs, node, &attr), 0);
	return attr;
}

int resize(cowfs_node node, uint64_t size)
{
	return cowfs_setattr(fs, node, COWFS_SET_SIZE, &(struct cowfs_attr){ .size = size });
}

void fill(cowfs_node node, uint64_t offset, size_t size, uint8_t byte)
{
	uint8_t *bytes = malloc(size);

	cr_assert(bytes);

	ssize_t written = cowfs_write(fs, node, memset(bytes, byte, size), size, offset);

	free(bytes);
	cr_assert_eq(written, (ssize_t)size);
}

bool holds(cowfs_node node, uint64_t offset, size_t size, uint8_t byte)
{
	uint8_t *bytes = malloc(size);
	bool same = bytes && cowfs_read(fs, node, bytes, size, offset) == (ssize_t)size &&
		bytes[0] == byte && !memcmp(bytes, bytes + 1, size - 1);

	free(bytes);
	return same;
}

static int count_key(void *count, const struct bkey *key)
{
	++*(size_t *)count;
	return 0;
}

size_t count_keys(enum tree_id tree)
{
	size_t count = 0;

	cr_assert_eq(btree_scan(&fs->btree, tree, POS_MIN, POS_MAX, count_key, &count), 0);
	return count;
}
