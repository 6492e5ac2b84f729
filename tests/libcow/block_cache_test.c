/* What the cache of written blocks saves, and that it never serves an old one. */
#include "tests/libcow/fixture.h"

#define SIZE (2 * MIB + 100)

static void start(void)
{
	fixture_start();
	block_cache_set_size(&fs->block_cache, MIB);
}

TestSuite(block_cache, .init = start, .fini = fixture_finish, .timeout = 60);

static uint64_t reads(void)
{
	return sim_disk_stats(disk).operations[SIM_READ];
}

Test(block_cache, appending_after_an_fsync_reads_nothing_from_the_device)
{
	cowfs_node file = make(COWFS_ROOT, "log", S_IFREG | 0644);

	fill(file, 0, SIZE, 'a');
	cr_assert_eq(cowfs_fsync(fs, file), 0);

	uint64_t before = reads();

	for (unsigned line = 0; line < 20; line++) {
		fill(file, SIZE + line * 10, 10, 'b');
		cr_assert_eq(cowfs_fsync(fs, file), 0);
	}
	cr_assert(holds(file, SIZE, 200, 'b'));
	cr_assert_eq(reads(), before);
	fixture_crash();
	cr_assert(holds(file, 0, SIZE, 'a') && holds(file, SIZE, 200, 'b'));
}

Test(block_cache, a_block_that_shares_a_slot_or_reuses_a_place_is_not_taken_for_the_old_one)
{
	struct block_tag tag = { .kind = TAG_CRC32C, .sum.low = 1 }, other_tag = tag;
	struct pointer pointer = { .block = 5, .generation = 1 };
	uint8_t *block = memory_zalloc(BLOCK_BYTES), copy[BLOCK_BYTES];
	struct block_cache *cache = &fs->block_cache;

	other_tag.sum.low++;
	cr_assert_null(block_cache_swap(cache, pointer, &tag, block));
	cr_assert(block_cache_copy(cache, pointer, &tag, copy));
	cr_assert(!block_cache_copy(cache, pointer, &other_tag, copy));
	cr_assert(!block_cache_copy(cache, (struct pointer){ .block = 5, .generation = 2 }, &tag,
				    copy));
	pointer.block += cache->slot_count;
	cr_assert(!block_cache_copy(cache, pointer, &tag, copy));
}

Test(block_cache, a_small_file_is_read_back_from_memory)
{
	cowfs_node file = make(COWFS_ROOT, "small", S_IFREG | 0644);

	fill(file, 0, 3 * BLOCK_BYTES, 'a');
	fill(file, 5 * BLOCK_BYTES, BLOCK_BYTES, 'b');
	cr_assert_eq(cowfs_fsync(fs, file), 0);

	uint64_t before = reads();

	cr_assert(holds(file, 0, 3 * BLOCK_BYTES, 'a') &&
		  holds(file, 3 * BLOCK_BYTES, BLOCK_BYTES, 0));
	cr_assert(holds(file, 5 * BLOCK_BYTES, BLOCK_BYTES, 'b'));
	cr_assert_eq(reads(), before);
}
