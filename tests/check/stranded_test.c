/* A filesystem that is written to although it has lost a leaf: only that leaf's files suffer. */
#include <stdlib.h>

#include "libcow/data/mover.h"
#include "tests/check/tamper.h"

enum {
	FILES = 40
};

static cowfs_node hurt, sound;
static uint8_t bytes[4 * BLOCK_BYTES];

/* All the files share buckets. The first and the last share no leaf. */
static void start(void)
{
	char name[16];

	patient_format(64 * MIB);
	for (int i = 0; i < FILES; i++) {
		snprintf(name, sizeof(name), "%d", i);
		sound = make(name, S_IFREG | 0644);
		write_at(name, 0, sizeof(bytes));
	}
	hurt = node_at("0");
	memset(bytes, 'x', sizeof(bytes));

	node_places nodes = close_and_list_nodes();
	const struct node_place *leaf = nodes.items;

	while (leaf->level)
		leaf++;
	cr_assert_eq(leaf->tree, TREE_EXTENTS);
	smash(leaf->pointer.copy[0].block * BLOCK_BYTES);
	free(nodes.items);
	patient_open(false);
}

TestSuite(stranded, .init = start, .fini = patient_finish, .timeout = 120);

static ssize_t put_bytes(cowfs_node file, uint64_t offset)
{
	return cowfs_write(fs, file, bytes, sizeof(bytes), offset);
}

static bool has_bytes(cowfs_node file, uint64_t offset)
{
	uint8_t found[sizeof(bytes)];

	return cowfs_read(fs, file, found, sizeof(found), offset) == sizeof(found) &&
		!memcmp(found, bytes, sizeof(found));
}

static void cut_power_and_repair(void)
{
	patient_use(sim_disk_flushed_only(disk));
	cure("lost_leaf", FSCK_DATA);
	patient_open(false);
}

Test(stranded, a_sync_fails_but_stores_the_other_files)
{
	cr_assert_eq(put_bytes(hurt, 0), sizeof(bytes));
	cr_assert_eq(put_bytes(sound, 0), sizeof(bytes));
	cr_assert_eq(cowfs_sync(fs), -EIO);
	cr_assert(has_bytes(hurt, 0));
	cut_power_and_repair();
	cr_assert(has_bytes(sound, 0));
	cr_assert_eq(cowfs_read(fs, hurt, bytes, 1, 0), -EIO);
}

Test(stranded, nothing_claims_to_have_stored_the_file_and_the_others_go_on)
{
	cr_assert_eq(put_bytes(hurt, 0), sizeof(bytes));
	for (int again = 0; again < 2; again++) {
		cr_assert_eq(cowfs_fsync(fs, hurt), -EIO);
		cr_assert_eq(cowfs_sync(fs), -EIO);
	}
	cr_assert_eq(put_bytes(hurt, 0), -EIO);
	cr_assert_eq(cowfs_snapshot_create(fs, COWFS_ROOT, "incomplete", NULL), -EIO);
	cr_assert_eq(cowfs_rename(fs, COWFS_ROOT, "0", COWFS_ROOT, "38", 0), -EIO);
	cr_assert_eq(put_bytes(sound, MIB), sizeof(bytes));
	cr_assert_eq(cowfs_fsync(fs, sound), 0);
	cut_power_and_repair();
	cr_assert(has_bytes(sound, MIB));
}

Test(stranded, the_memory_of_such_files_is_bounded)
{
	fs->writeback.block_limit = 2 * sizeof(bytes) / BLOCK_BYTES;
	for (cowfs_node file = hurt; file < hurt + 5; file++) {
		cr_assert_eq(put_bytes(file, 0), sizeof(bytes));
		cr_assert_eq(cowfs_fsync(fs, file), -EIO);
	}
	cr_assert_eq(put_bytes(sound, 0), -EROFS);
}

/* Else cleaning would fail, and with it the writeback of whichever file needed the room. */
Test(stranded, the_mover_goes_around_the_lost_leaf)
{
	uint8_t before[sizeof(bytes)];
	uint64_t bucket = pointer_bucket(key_of(TREE_EXTENTS, "15").extent.pointer);
	bool stuck = false;

	cr_assert_eq(cowfs_read(fs, node_at("15"), before, sizeof(before), 0), sizeof(before));
	cr_assert_eq(mover_empty_buckets(fs, &bucket, 1, &stuck), 0);
	cr_assert(stuck);
	cr_assert_neq(pointer_bucket(key_of(TREE_EXTENTS, "15").extent.pointer), bucket);
	cr_assert_eq(cowfs_sync(fs), 0);
	cut_power_and_repair();
	memcpy(bytes, before, sizeof(bytes));
	cr_assert(has_bytes(node_at("15"), 0));
}
