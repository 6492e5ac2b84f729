#include "tests/check/serviced.h"

#include <stdlib.h>

#include "tests/support/rng.h"

static const struct cowfs_new_file plain_file = { .mode = S_IFREG | 0644 };

static void set(const char *path, const char *name, const char *value)
{
	cr_assert_eq(
		cowfs_property_set(fs, node_at(path), &(struct cowfs_setting){ name, value }, 1, 0),
		0);
}

/* It compresses to about half. The same `number` gives the same bytes, and no block repeats. */
static void write_text(const char *path, uint64_t block, size_t blocks, uint64_t number)
{
	size_t size = blocks * BLOCK_BYTES;
	struct rng rng = rng_from_seed(number);
	uint8_t *bytes = malloc(size);

	rng_fill(&rng, bytes, size);
	for (size_t i = 0; i < size; i++)
		bytes[i] = i % 512 < 256 ? bytes[i] : ' ';
	cr_assert_eq(cowfs_write(fs, node_at(path), bytes, size, block * BLOCK_BYTES),
		     (ssize_t)size);
	cr_assert_eq(writeback_all(fs), 0);
	free(bytes);
}

static const struct {
	const char *path, *property, *value;
} files[] = {
	{ "data/lz4", "compression", "lz4" },	{ "data/zstd", "compression", "zstd:1" },
	{ "data/xxh3", "checksum", "xxh3" },	{ "data/on", "nocow", "on" },
	{ "data/inplace", "nocow", "inplace" }, { "data/first", "dedup", "on" },
};

static void populate(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		make(files[i].path, plain_file.mode);
		set(files[i].path, files[i].property, files[i].value);
		for (uint64_t run = 0; run < 5; run++)
			write_text(files[i].path, run * 20, 19, i * 10 + run);
	}
	make("data/second", plain_file.mode);
	set("data/second", "dedup", "on");
	write_text("data/second", 3, 19, (ARRAY_SIZE(files) - 1) * 10);
	cr_assert_eq(
		cowfs_clone_file(fs, node_at("data/zstd"), COWFS_ROOT, "copy", &plain_file, NULL),
		0);
	cr_assert_eq(cowfs_volume_create(fs, node_at("data"), "thick", &plain_file,
					 2 * WINDOW_BYTES, false, NULL),
		     0);
	write_at("data/thick", 2 * WINDOW_BYTES - BLOCK_BYTES, BLOCK_BYTES);
}

static void change(uint64_t round)
{
	char path[32];

	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		write_text(files[i].path, 15 + round * 27, 8, 100 + round * 10 + i);
	write_at("data/thick", round * 30 * BLOCK_BYTES, 3 * BLOCK_BYTES);
	for (uint32_t user = 1; user < 8; user++) {
		snprintf(path, sizeof(path), "data/%lu-%u", round, user);
		cr_assert_eq(cowfs_setattr(fs, make(path, plain_file.mode), COWFS_SET_UID,
					   &(struct cowfs_attr){ .uid = user }),
			     0);
	}
}

void patient_start_serviced(void)
{
	struct cowfs_upkeep_result result;

	patient_format(256 * MIB);
	cr_assert_eq(cowfs_subvolume_create(fs, COWFS_ROOT, "data",
					    &(struct cowfs_new_file){ .mode = 0755 }, NULL),
		     0);
	cr_assert_eq(cowfs_quota_set(fs, COWFS_ROOT, COWFS_QUOTA_SUBVOLUME, 0, GIB, 1000), 0);
	cr_assert_eq(cowfs_quota_set(fs, node_at("data"), COWFS_QUOTA_USER, 1, MIB, 0), 0);
	populate();
	for (uint64_t round = 0; round < 2; round++) {
		cr_assert_eq(
			cowfs_snapshot_create(fs, node_at("data"), round ? "new" : "old", NULL), 0);
		change(round);
	}
	cr_assert_eq(cowfs_defrag(fs, node_at("data/lz4"), NULL,
				  &(struct cowfs_upkeep_options){ 0 }, &result),
		     0);
	cr_assert_gt(result.moved, 0);
}
