#include "tests/libcow/checkpoint_rig.h"

#include <xxhash.h>

#include "libcow/check/check.h"

void reopen_with_small_nodes(unsigned keys, unsigned blocks)
{
	const struct fs_tuning tuning = {
		.btree = { .node_keys = keys, .node_blocks = blocks, .no_threads = true }
	};

	if (fs)
		fixture_close();
	assert_done(fs_open_device(device, &(struct cowfs_open_options){ 0 }, &tuning, &fs));
}

void switch_to_disk(struct sim_disk *other)
{
	fixture_finish();
	disk = other;
	device = sim_disk_open(disk, false);
}

void close_and_rewind(void)
{
	if (fs)
		fixture_close();
	assert_done(fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, NULL, NULL));
	cr_assert_eq(problems_of(NULL, false), 0);
	assert_done(fixture_open(false));
}

const char *numbered(unsigned number)
{
	static char name[16];

	snprintf(name, sizeof(name), "%u", number);
	return name;
}

cowfs_node make_filled(const char *name, size_t size, uint8_t byte)
{
	cowfs_node file = make(COWFS_ROOT, name, S_IFREG | 0644);

	fill(file, 0, size, byte);
	return file;
}

bool exists(const char *name)
{
	return !cowfs_lookup(fs, COWFS_ROOT, name, NULL);
}

struct cowfs_status status_now(void)
{
	struct cowfs_status status;

	assert_done(cowfs_reclaim(fs, NULL, NULL));
	assert_done(cowfs_status(fs, &status));
	return status;
}

uint64_t write_until_full(cowfs_node file, uint8_t byte)
{
	static uint8_t bytes[100 * KIB];
	uint64_t size = attr_of(file).size;
	ssize_t written;

	memset(bytes, byte, sizeof(bytes));
	while ((written = cowfs_write(fs, file, bytes, sizeof(bytes), size)) > 0)
		size += (uint64_t)written;
	cr_assert_eq(written, -ENOSPC);
	assert_done(cowfs_sync(fs));
	return size;
}

static int digest_entry(void *arg, const struct cowfs_dirent *entry)
{
	static uint8_t bytes[MIB];
	uint64_t *digest = arg;
	ssize_t size;

	*digest = XXH3_64bits_withSeed(entry->name, strlen(entry->name), *digest);
	for (uint64_t at = 0; (size = cowfs_read(fs, entry->node, bytes, MIB, at)) > 0; at += MIB)
		*digest = XXH3_64bits_withSeed(bytes, (size_t)size, *digest);
	return (int)size;
}

static int digest_snapshot(void *arg, const struct cowfs_snapshot *snapshot)
{
	uint64_t *digest = arg;

	*digest = XXH3_64bits_withSeed(snapshot->name, strlen(snapshot->name), *digest);
	return cowfs_readdir(fs, snapshot->root, 0, digest_entry, digest);
}

uint64_t digest_of_all(void)
{
	uint64_t digest = 0;

	assert_done(cowfs_readdir(fs, COWFS_ROOT, 0, digest_entry, &digest));
	assert_done(cowfs_snapshot_list(fs, COWFS_ROOT, digest_snapshot, &digest));
	return digest;
}

struct problems {
	const char *kind;
	unsigned count;
};

static void count_problem(void *arg, const char *kind, const char *message)
{
	struct problems *problems = arg;

	problems->count += !problems->kind || !strcmp(kind, problems->kind);
}

unsigned problems_of(const char *kind, bool repair)
{
	struct problems problems = { .kind = kind };
	struct cowfs_check_options options = {
		.repair = repair, .data = true, .problem = count_problem, .arg = &problems
	};
	struct cowfs_check_result result;

	assert_done(fs_check_device(device, &options, &result));
	cr_assert_eq(result.repaired, repair ? result.problems : 0);
	return problems.count;
}
