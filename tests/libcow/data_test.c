/* What file data costs, and what becomes of it when it is cut, moved or damaged. */
#include "libcow/data/extents.h"
#include "libcow/data/mover.h"
#include "tests/libcow/fixture.h"

static cowfs_node file;

static void start(void)
{
	fixture_start();
	file = make(COWFS_ROOT, "file", S_IFREG | 0644);
}

TestSuite(data, .init = start, .fini = fixture_finish, .timeout = 60);

static int first_pointer(void *pointer, const struct bkey *key)
{
	*(struct pointer *)pointer = ((const struct extent_value *)key->value)->pointer;
	return 1;
}

static uint64_t first_block(void)
{
	struct pointer pointer;

	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_eq(
		btree_scan(&fs->btree, TREE_EXTENTS, POS_MIN, POS_MAX, first_pointer, &pointer), 1);
	return pointer.block;
}

Test(data, small_appends_become_one_extent_for_each_window)
{
	for (uint64_t at = 0; at < 4 * WINDOW_BYTES; at += 512)
		fill(file, at, 512, 1);
	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_eq(count_keys(TREE_EXTENTS), 4);
}

Test(data, a_small_file_takes_no_block_until_it_grows)
{
	fill(file, 0, 2048, 1);
	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_eq(fs->btree.counters[COUNTER_DATA_BLOCKS], 0);
	fill(file, 2048, 1, 1);
	fixture_check();
	cr_assert_eq(fs->btree.counters[COUNTER_DATA_BLOCKS], 1);
	cr_assert(holds(file, 0, 2049, 1));
}

Test(data, an_fsync_costs_one_flush_and_a_small_read_one_block)
{
	fill(file, 0, MIB, 1);
	cr_assert_eq(cowfs_sync(fs), 0);

	uint64_t flushes = device->flushes, read = device->bytes_read;

	fill(file, MIB, BLOCK_BYTES, 2);
	cr_assert_eq(cowfs_fsync(fs, file), 0);
	cr_assert_eq(device->flushes - flushes, 1);
	cr_assert(holds(file, 100 * BLOCK_BYTES, BLOCK_BYTES, 1));
	cr_assert_eq(device->bytes_read - read, BLOCK_BYTES);
}

Test(data, what_was_cut_off_never_comes_back)
{
	for (int way = 0; way < 3; way++) {
		fill(file, 0, 3 * BLOCK_BYTES, 9);
		cr_assert_eq(resize(file, 5000), 0);
		fixture_check();
		if (way == 0)
			cr_assert_eq(resize(file, 20000), 0);
		else if (way == 1)
			cr_assert_eq(cowfs_fallocate(fs, file, 0, 19000, 1000), 0);
		else
			fill(file, 19999, 1, 0);
		fixture_check();
		cr_assert(holds(file, 0, 5000, 9) && holds(file, 5000, 15000, 0), "way %d", way);
	}
}

Test(data, blocks_read_ahead_are_not_served_after_an_overwrite)
{
	cr_assert_eq(cowfs_hold(fs, file), 0);
	fill(file, 0, 4 * MIB, 1);
	cr_assert_eq(cowfs_sync(fs), 0);

	uint64_t read = device->bytes_read;

	cr_assert(holds(file, 0, MIB, 1));
	cr_assert_eq(device->bytes_read - read, 4 * MIB);
	fill(file, 2 * MIB, BLOCK_BYTES, 2);
	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert(holds(file, MIB, MIB, 1) && holds(file, 2 * MIB, BLOCK_BYTES, 2));
	cr_assert_eq(device->bytes_read - read, 4 * MIB + BLOCK_BYTES);
}

Test(data, damage_is_an_error_for_its_block_alone_even_after_a_move)
{
	uint8_t byte;
	bool stuck;

	fill(file, 0, WINDOW_BYTES, 1);

	uint64_t block = first_block(), bucket = block / BUCKET_BLOCKS;

	sim_disk_poke(disk, "x", 1, (block + 3) * BLOCK_BYTES + 77);
	cr_assert_eq(mover_empty_buckets(fs, &bucket, 1, &stuck), 0);
	cr_assert(!stuck);
	fill(file, WINDOW_BYTES, BLOCK_BYTES, 2);
	cr_assert_neq(first_block(), block);
	fixture_crash();
	cr_assert_eq(cowfs_read(fs, file, &byte, 1, 3 * BLOCK_BYTES), -EIO);
	cr_assert(holds(file, 0, 3 * BLOCK_BYTES, 1));
	cr_assert(holds(file, 4 * BLOCK_BYTES, 60 * BLOCK_BYTES, 1));
	cr_assert(holds(file, WINDOW_BYTES, BLOCK_BYTES, 2));
}

Test(data, a_held_file_with_no_name_goes_after_a_crash)
{
	fill(file, 0, 20 * MIB, 1);
	cr_assert_eq(cowfs_hold(fs, file), 0);
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "file"), 0);
	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert(holds(file, 0, 20 * MIB, 1));
	fixture_crash();
	cr_assert_eq(cowfs_getattr(fs, file, NULL), -ENOENT);
	cr_assert_eq(fs->btree.counters[COUNTER_DATA_BLOCKS], 0);
	cr_assert_eq(count_keys(TREE_BACKPOINTERS), 0);
	fixture_check();
}

Test(data, the_last_byte_of_the_largest_file_can_be_written)
{
	fill(file, FILE_SIZE_MAX - 1, 1, 5);
	cr_assert_eq(cowfs_write(fs, file, "x", 1, FILE_SIZE_MAX), -EFBIG);
	fixture_check();
	cr_assert(holds(file, FILE_SIZE_MAX - 1, 1, 5));
	cr_assert_eq(cowfs_seek(fs, file, 0, SEEK_DATA), FILE_SIZE_MAX - BLOCK_BYTES + 1);
	cr_assert_eq(resize(file, 0), 0);
	cr_assert_eq(count_keys(TREE_EXTENTS), 0);
}
