/* Dedup and defrag. The model test has them among all other operations. */
#include <stdlib.h>

#include "format/dedup.h"
#include "libcow/dedup/index.h"
#include "libcow/upkeep/twins.h"
#include "tests/libcow/views.h"
#include "tests/support/rng.h"

TestSuite(upkeep, .init = fixture_start, .fini = fixture_finish, .timeout = 120);

static const struct cowfs_upkeep_options as_root;

/* Only 16 different bytes occur in it, so zstd halves it. */
static void make_block(uint8_t *block, uint64_t number)
{
	rng_fill(&(struct rng){ number * 7919 + 1 }, block, BLOCK_BYTES);
	for (size_t i = 0; i < BLOCK_BYTES; i++)
		block[i] &= 0x0f;
}

/* Writes, from block `at` on, the blocks that are numbered from `first` in steps of `step`. */
static cowfs_node put(cowfs_node file, uint64_t at, uint64_t first, uint64_t step, unsigned count)
{
	uint8_t block[BLOCK_BYTES];

	for (unsigned i = 0; i < count; i++) {
		make_block(block, first + i * step);
		cr_assert_eq(cowfs_write(fs, file, block, BLOCK_BYTES, (at + i) * BLOCK_BYTES),
			     BLOCK_BYTES);
	}
	return file;
}

static cowfs_node file_of(const char *name, uint64_t first, unsigned count)
{
	return put(make(COWFS_ROOT, name, S_IFREG | 0644), 0, first, 1, count);
}

static void assert_has(cowfs_node file, uint64_t at, uint64_t first, unsigned count)
{
	uint8_t expected[BLOCK_BYTES], found[BLOCK_BYTES];

	for (unsigned i = 0; i < count; i++) {
		make_block(expected, first + i);
		cr_assert_eq(cowfs_read(fs, file, found, BLOCK_BYTES, (at + i) * BLOCK_BYTES),
			     BLOCK_BYTES);
		cr_assert(!memcmp(found, expected, BLOCK_BYTES), "block %u differs", i);
	}
}

static void set(cowfs_node node, const char *name, const char *value)
{
	cr_assert_eq(cowfs_property_set(fs, node, &(struct cowfs_setting){ name, value }, 1, 0), 0);
}

static struct cowfs_upkeep_result dedup(cowfs_node node)
{
	struct cowfs_upkeep_result result;

	cr_assert_eq(cowfs_dedup(fs, node, &as_root, &result), 0);
	return result;
}

static struct cowfs_upkeep_result defrag(cowfs_node node, const char *compression)
{
	struct cowfs_upkeep_result result;

	cr_assert_eq(cowfs_defrag(fs, node, compression, &as_root, &result), 0);
	return result;
}

static cowfs_node reflink(cowfs_node from, const char *name, uint64_t first, uint64_t blocks)
{
	cowfs_node copy = make(COWFS_ROOT, name, S_IFREG | 0644);

	cr_assert_eq(cowfs_copy_range(fs, from, first * BLOCK_BYTES, copy, 0, blocks * BLOCK_BYTES),
		     (int64_t)(blocks * BLOCK_BYTES));
	return copy;
}

/* Writes a file backwards, with each block on the device before the next. */
static cowfs_node scattered(const char *name, unsigned count)
{
	cowfs_node file = make(COWFS_ROOT, name, S_IFREG | 0644);

	while (count--)
		cr_assert_eq(cowfs_fsync(fs, put(file, count, count, 1, 1)), 0);
	return file;
}

Test(upkeep, dedup_finds_small_files_and_blocks_in_any_order)
{
	file_of("small", 1000, 1);
	file_of("same", 1000, 1);
	file_of("rising", 0, 100);
	put(make(COWFS_ROOT, "falling", S_IFREG), 0, 99, (uint64_t)-1, 100);
	cr_assert_eq(dedup(COWFS_ROOT).deduplicated, 101 * BLOCK_BYTES);
	cr_assert_eq(settled_blocks(), 101);
	assert_has(node_under(COWFS_ROOT, "rising"), 0, 0, 100);
}

Test(upkeep, a_block_repeated_takes_one_window_and_a_key_for_each)
{
	set(COWFS_ROOT, "dedup", "on");
	put(make(COWFS_ROOT, "same", S_IFREG), 0, 5, 0, 640);
	cr_assert_eq(settled_blocks(), 64);
	cr_assert_eq(count_keys(TREE_EXTENTS), 10);
}

Test(upkeep, dedup_takes_the_reflinks_of_a_copy_along)
{
	cowfs_node a = file_of("a", 0, 100), b = file_of("b", 0, 100),
		   part = reflink(b, "part", 30, 50);

	dedup(a);
	dedup(b);
	cr_assert_eq(settled_blocks(), 100);
	assert_has(part, 0, 30, 50);
}

Test(upkeep, duplicates_are_not_written_even_after_a_remount_and_shifted)
{
	set(COWFS_ROOT, "dedup", "on");
	file_of("a", 0, 1024);
	fixture_check();
	cr_assert_eq(count_keys(TREE_DEDUP), 2 * 16);

	uint64_t written = device->bytes_written;
	cowfs_node shifted = put(file_of("shifted", 5000, 21), 21, 0, 1, 1024);

	cr_assert_eq(cowfs_fsync(fs, shifted), 0);
	/* Each window has an anchor among its lowest ranks with a chance of more than a half. */
	cr_assert_lt(device->bytes_written - written, 900 * BLOCK_BYTES);
	assert_has(shifted, 21, 0, 1024);
}

Test(upkeep, duplicates_in_one_flush_are_merged)
{
	set(COWFS_ROOT, "dedup", "on");
	set(COWFS_ROOT, "compression", "zstd:1");
	file_of("a", 0, 70);

	cowfs_node b = file_of("b", 0, 70);

	cr_assert_lt(settled_blocks(), 45);
	assert_has(b, 0, 0, 70);
}

Test(upkeep, a_twin_that_the_same_flush_overwrites_is_not_used)
{
	set(COWFS_ROOT, "dedup", "on");

	cowfs_node file = file_of("a", 0, 128);

	cr_assert_eq(cowfs_sync(fs), 0);
	put(put(file, 0, 64, 1, 64), 64, 0, 1, 64);
	cr_assert_eq(settled_blocks(), 128);
	assert_has(file, 0, 64, 64);
	assert_has(file, 64, 0, 64);
}

static int take_entry(void *entry, const struct bkey *key)
{
	*(struct dedup_entry *)entry = dedup_entry_of(key);
	return 1;
}

Test(upkeep, a_hint_to_other_bytes_is_not_believed)
{
	set(COWFS_ROOT, "dedup", "on");

	cowfs_node a = file_of("a", 1, 1);
	struct dedup_entry entry;

	set(a, "dedup", "off");
	put(a, 0, 2, 1, 1);
	fixture_check();
	cr_assert_eq(btree_scan(&fs->btree, TREE_DEDUP, POS_MIN, POS_MAX, take_entry, &entry), 1);

	cowfs_node b = file_of("b", 1, 1);
	struct block_place places[INDEX_FINDS_MAX];

	cr_assert_eq(settled_blocks(), 2);
	assert_has(b, 0, 1, 1);
	cr_assert_eq(index_find(fs, entry.hash, places), 1);
	cr_assert_neq(places[0].inode, entry.place.inode);
}

Test(upkeep, stale_hints_do_not_pile_up)
{
	set(COWFS_ROOT, "dedup", "on");
	for (int i = 0; i < 3000; i++) {
		cr_assert_eq(writeback_node(fs, file_of("brief", i, 1)), 0);
		cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "brief"), 0);
	}
	cr_assert_lt(count_keys(TREE_DEDUP) / 2, 1500);
	settled_blocks();
	cr_assert_eq(count_keys(TREE_DEDUP), 0);
}

Test(upkeep, nocow_files_are_not_shared_or_compressed)
{
	set(COWFS_ROOT, "dedup", "on");
	set(COWFS_ROOT, "nocow", "on");
	file_of("a", 0, 64);
	file_of("b", 0, 64);
	cr_assert_eq(dedup(COWFS_ROOT).deduplicated, 0);
	cr_assert_eq(defrag(COWFS_ROOT, "zstd").recoded, 0);
	cr_assert_eq(settled_blocks(), 128);
}

Test(upkeep, a_twin_that_nocow_has_since_overwritten_in_place_is_not_used)
{
	cowfs_node a = file_of("a", 0, 1), b = file_of("b", 0, 1);
	struct sample source, now, target;

	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_eq(sample_locate(fs, &source, (struct piece){ { a, 0 }, FIRST_SNAPSHOT_ID, 1 }),
		     0);
	cr_assert_eq(sample_locate(fs, &target, (struct piece){ { b, 0 }, FIRST_SNAPSHOT_ID, 1 }),
		     0);

	struct twins twins = {
		1, { { piece_place(&source.piece, 0), block_identity(&source.map, 0) } }
	};

	set(a, "nocow", "on");
	cr_assert_eq(cowfs_fsync(fs, put(a, 0, 9, 1, 1)), 0);
	cr_assert_eq(sample_locate(fs, &now, source.piece), 0);
	cr_assert_eq(now.map.pointers[0].block, source.map.pointers[0].block);
	cr_assert_eq(twins_adopt(fs, &target, &twins), 0);
	assert_has(b, 0, 0, 1);
}

Test(upkeep, defrag_makes_one_extent_of_a_window_and_then_rests)
{
	cowfs_node file = scattered("file", 64);

	cr_assert_eq(defrag(file, NULL).moved, 64 * BLOCK_BYTES);
	cr_assert_eq(defrag(file, NULL).moved, 0);
	cr_assert_eq(settled_blocks(), 64);
	cr_assert_eq(count_keys(TREE_EXTENTS), 1);
	cr_assert_eq(count_keys(TREE_BACKPOINTERS), 1);
	assert_has(file, 0, 0, 64);
}

Test(upkeep, each_part_of_a_split_shared_extent_keeps_a_backpointer)
{
	cowfs_node whole = file_of("whole", 0, 30), middle = reflink(whole, "middle", 10, 10);

	cr_assert_eq(cowfs_fsync(fs, put(middle, 10, 100, 1, 1)), 0);
	cr_assert_eq(defrag(middle, NULL).moved, 11 * BLOCK_BYTES);
	cr_assert_eq(settled_blocks(), 31);
	set(whole, "nocow", "on");
	put(whole, 0, 200, 1, 10);
	cr_assert_eq(settled_blocks(), 31);
	assert_has(whole, 10, 10, 20);
}

Test(upkeep, recompressing_a_part_leaves_no_old_chunk_behind)
{
	set(COWFS_ROOT, "compression", "zstd:1");

	cowfs_node whole = file_of("whole", 0, 64), part = reflink(whole, "part", 10, 20);

	cr_assert_eq(defrag(part, "none").recoded, 64 * BLOCK_BYTES);
	cr_assert_eq(settled_blocks(), 64);
	assert_has(whole, 0, 0, 64);
	assert_has(part, 0, 10, 20);
}

Test(upkeep, defrag_follows_the_properties_but_does_not_decompress)
{
	cowfs_node file = file_of("file", 0, 64);

	set(file, "compression", "zstd");
	defrag(file, NULL);

	int64_t compressed = settled_blocks();

	cr_assert_lt(compressed, 40);
	set(file, "compression", "none");
	cr_assert_eq(defrag(file, NULL).recoded, 0);
	cr_assert_eq(resize(file, 3 * BLOCK_BYTES), 0);
	cr_assert_eq(settled_blocks(), compressed);
	defrag(file, NULL);
	cr_assert_eq(settled_blocks(), 3);
	assert_has(file, 0, 0, 3);
}

static int take_offset(void *offset, const struct cowfs_extent *extent)
{
	*(uint64_t *)offset = extent->device_offset;
	return 1;
}

Test(upkeep, damage_is_neither_spread_nor_hidden)
{
	cowfs_node bad = file_of("bad", 0, 10), good = file_of("good", 0, 10);
	uint8_t *block = memory_alloc_io(BLOCK_BYTES);
	uint64_t offset;

	cr_assert_eq(cowfs_extents(fs, bad,
				   &(struct cowfs_extents_options){ take_offset, .arg = &offset }),
		     1);
	memset(block, 0xff, BLOCK_BYTES);
	cr_assert_eq(device_write(device, block, BLOCK_BYTES, offset), 0);
	cr_assert_eq(dedup(COWFS_ROOT).unreadable, BLOCK_BYTES);
	cr_assert_eq(defrag(bad, "zstd").unreadable, BLOCK_BYTES);
	assert_has(good, 0, 0, 10);
	assert_has(bad, 1, 1, 9);
	cr_assert_eq(cowfs_read(fs, bad, block, BLOCK_BYTES, 0), -EIO);
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "bad"), 0);
	free(block);
}

Test(upkeep, both_work_on_a_full_filesystem)
{
	cowfs_node file = scattered("file", 200), ballast = make(COWFS_ROOT, "ballast", S_IFREG);
	static const uint8_t zeros[BLOCK_BYTES];

	snapshot_of(COWFS_ROOT, "s");
	for (uint64_t at = 0; cowfs_write(fs, ballast, zeros, BLOCK_BYTES, at) > 0;)
		at += BLOCK_BYTES;
	cr_assert_eq(defrag(file, NULL).moved, 200 * BLOCK_BYTES);
	cr_assert_eq(defrag(file, "zstd").recoded, 200 * BLOCK_BYTES);
	dedup(COWFS_ROOT);
	cr_assert_lt(settled_blocks(), 200);
	assert_has(file, 0, 0, 200);
}

Test(upkeep, du_counts_once_what_a_clone_in_the_tree_shares)
{
	cowfs_node dir = make(COWFS_ROOT, "dir", S_IFDIR), inside = make(dir, "inside", S_IFDIR);
	cowfs_node outside = make(COWFS_ROOT, "outside", S_IFDIR);
	struct cowfs_usage usage;

	file_in(inside, "file", 10, 1);
	file_in(outside, "file", 3, 2);
	cr_assert_eq(cowfs_clone(fs, inside, dir, "a", NULL) ?:
			     cowfs_clone(fs, outside, dir, "b", NULL),
		     0);
	cr_assert_eq(cowfs_usage(fs, dir, &(struct cowfs_usage_options){ 0 }, &usage), 0);
	cr_assert_eq(usage.logical, 23 * BLOCK_BYTES);
	cr_assert_eq(usage.physical, 13 * BLOCK_BYTES);
	cr_assert_eq(usage.exclusive, 10 * BLOCK_BYTES);
}
