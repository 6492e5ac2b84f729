/* Writing in place: where blocks end up, and what that must never cost a snapshot or a copy. */
#include <linux/falloc.h>

#include "libcow/data/mover.h"
#include "libcow/operation.h"
#include "tests/libcow/fixture.h"

#define SIZE (2 * WINDOW_BYTES)

TestSuite(nocow, .init = fixture_start, .fini = fixture_finish, .timeout = 60);

static void set(cowfs_node node, const char *name, const char *value)
{
	cr_assert_eq(cowfs_property_set(fs, node, &(struct cowfs_setting){ name, value }, 1, 0), 0);
}

static void fill_synced(cowfs_node file, uint64_t offset, size_t size, uint8_t byte)
{
	fill(file, offset, size, byte);
	cr_assert_eq(cowfs_fsync(fs, file), 0);
}

static cowfs_node make_full(const char *mode)
{
	cowfs_node file = make(COWFS_ROOT, "file", S_IFREG | 0644);

	set(file, "nocow", mode);
	fill_synced(file, 0, SIZE, 'a');
	return file;
}

struct query {
	struct reading file;
	uint64_t block;
	struct window_map map;
};

static int resolve_in_trans(struct trans *trans, void *arg)
{
	struct query *query = arg;

	return window_resolve(trans, query->file.view.id,
			      (struct window){ query->file.inode, query->block / WINDOW_BLOCKS },
			      UINT64_MAX, &query->map);
}

static struct placed_block locate(cowfs_node file, uint64_t block)
{
	struct query query = { .block = block };
	unsigned at = block % WINDOW_BLOCKS;

	cr_assert_eq(reading_run(&query.file, fs, file, resolve_in_trans, &query), 0);
	cr_assert(bit_test(query.map.stored, at));
	return (struct placed_block){ query.map.pointers[at], .tag = query.map.tags[at] };
}

static uint64_t place(cowfs_node file, uint64_t block)
{
	return locate(file, block).pointer.block;
}

/* Overwrites one block, and says whether it has kept its place. */
static bool stays(cowfs_node file, uint64_t block, uint8_t byte)
{
	uint64_t before = place(file, block);

	fill_synced(file, block * BLOCK_BYTES, BLOCK_BYTES, byte);
	cr_assert(holds(file, block * BLOCK_BYTES, BLOCK_BYTES, byte));
	return place(file, block) == before;
}

static cowfs_node snapshot(cowfs_node file, const char *name)
{
	struct cowfs_snapshot taken;

	cr_assert_eq(cowfs_snapshot_create(fs, file, name, &taken), 0);
	return taken.root;
}

static cowfs_node copy_of(cowfs_node file)
{
	cowfs_node copy = make(COWFS_ROOT, "copy", S_IFREG | 0644);

	cr_assert_eq(cowfs_copy_range(fs, file, 0, copy, 0, SIZE), SIZE);
	return copy;
}

Test(nocow, an_overwrite_keeps_its_place_and_is_durable_after_one_flush)
{
	cowfs_node file = make_full("on");
	uint64_t flushes = device->flushes;

	cr_assert(stays(file, 5, 'b'));
	cr_assert_eq(device->flushes, flushes + 1);
	cr_assert_eq(count_keys(TREE_EXTENTS), 2);
	fixture_crash();
	cr_assert(holds(file, 5 * BLOCK_BYTES, BLOCK_BYTES, 'b'));
	cr_assert(holds(file, 6 * BLOCK_BYTES, SIZE - 6 * BLOCK_BYTES, 'a'));
	fixture_check();
}

Test(nocow, an_overwrite_does_not_undo_the_fsync_before_it)
{
	cowfs_node file = make_full("on");

	fill(file, 0, BLOCK_BYTES, 'b');
	cr_assert_eq(writeback_all(fs), 0);
	cr_assert_eq(device_flush(device), 0);
	fixture_crash();
	cr_assert(holds(file, BLOCK_BYTES, SIZE - BLOCK_BYTES, 'a'));
}

Test(nocow, on_redirects_only_the_first_write_after_a_snapshot)
{
	cowfs_node file = make_full("on"), old = snapshot(file, "s");

	cr_assert_not(stays(file, 5, 'b'));
	cr_assert(stays(file, 5, 'c'));
	cr_assert(holds(old, 0, SIZE, 'a'));
	fixture_check();
}

Test(nocow, inplace_gives_the_snapshot_a_copy_with_a_checksum)
{
	cowfs_node file = make_full("inplace"), old = snapshot(file, "s");

	cr_assert(stays(file, 0, 'b'));
	cr_assert(stays(file, 70, 'b'));

	cowfs_node newer = snapshot(file, "t");

	cr_assert(stays(file, 0, 'c'));
	cr_assert(stays(file, 1, 'c'));
	cr_assert_eq(locate(old, 0).tag.kind, TAG_CRC32C);
	cr_assert_eq(place(old, 1), place(newer, 1));
	fixture_crash();
	cr_assert(holds(old, 0, SIZE, 'a'));
	cr_assert(holds(newer, 0, BLOCK_BYTES, 'b'));
	cr_assert(holds(newer, BLOCK_BYTES, BLOCK_BYTES, 'a'));
	cr_assert(holds(file, 0, 2 * BLOCK_BYTES, 'c'));
	fixture_check();
}

Test(nocow, inplace_does_not_compress_copies_that_go_to_different_snapshots)
{
	cowfs_node file = make_full("on"), old = snapshot(file, "s");

	fill_synced(file, 3 * BLOCK_BYTES, 4 * BLOCK_BYTES, 'b');

	cowfs_node newer = snapshot(file, "t");

	set(file, "nocow", "inplace");
	set(file, "compression", "lz4");
	fill_synced(file, 0, SIZE, 'c');
	cr_assert(holds(old, 0, SIZE, 'a'));
	cr_assert(holds(newer, 0, 3 * BLOCK_BYTES, 'a'));
	cr_assert(holds(newer, 3 * BLOCK_BYTES, 4 * BLOCK_BYTES, 'b'));
	cr_assert(holds(newer, 7 * BLOCK_BYTES, SIZE - 7 * BLOCK_BYTES, 'a'));
	cr_assert(holds(file, 0, SIZE, 'c'));
	fixture_check();
}

Test(nocow, a_clone_leaves_its_origin_the_places)
{
	cowfs_node dir = make(COWFS_ROOT, "dir", S_IFDIR | 0755), file = make(dir, "file", S_IFREG);
	struct cowfs_attr clone;

	set(file, "nocow", "inplace");
	fill_synced(file, 0, SIZE, 'a');
	cr_assert_eq(cowfs_clone(fs, dir, COWFS_ROOT, "clone", &clone), 0);
	cr_assert_eq(cowfs_lookup(fs, clone.node, "file", &clone), 0);
	cr_assert_not(stays(clone.node, 3, 'b'));
	cr_assert(stays(file, 4, 'c'));
	cr_assert(holds(clone.node, 4 * BLOCK_BYTES, BLOCK_BYTES, 'a'));
	fixture_check();
}

Test(nocow, a_damaged_block_is_left_to_its_snapshot)
{
	cowfs_node file = make_full("off"), old = snapshot(file, "s");
	char byte;

	set(file, "nocow", "inplace");
	sim_disk_poke(disk, "x", 1, place(file, 2) * BLOCK_BYTES);
	cr_assert_not(stays(file, 2, 'b'));
	cr_assert(stays(file, 3, 'b'));
	cr_assert_eq(cowfs_read(fs, old, &byte, 1, 2 * BLOCK_BYTES), -EIO);
}

Test(nocow, older_data_loses_only_the_checksums_of_what_is_overwritten)
{
	cowfs_node file = make_full("off");

	set(file, "nocow", "on");
	cr_assert(stays(file, 5, 'b'));
	cr_assert_eq(locate(file, 5).tag.kind, TAG_NONE);
	cr_assert_eq(locate(file, 6).tag.kind, TAG_CRC32C);
	set(file, "nocow", "off");
	cr_assert_not(stays(file, 5, 'c'));
	cr_assert_eq(locate(file, 5).tag.kind, TAG_CRC32C);
	fixture_check();
}

Test(nocow, compressed_data_is_redirected_once)
{
	set(COWFS_ROOT, "compression", "lz4");

	cowfs_node file = make_full("off");

	set(file, "nocow", "inplace");
	cr_assert_not(stays(file, 0, 'b'));
	cr_assert(stays(file, 0, 'c'));
	cr_assert(holds(file, BLOCK_BYTES, SIZE - BLOCK_BYTES, 'a'));
	fixture_check();
}

Test(nocow, a_shared_block_is_overwritten_only_once_the_copy_is_gone)
{
	cowfs_node file = make_full("inplace"), copy = copy_of(file);

	cr_assert_not(stays(file, 1, 'b'));
	cr_assert(holds(copy, 0, SIZE, 'a'));
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "copy"), 0);
	cr_assert(stays(file, 0, 'c'));

	cowfs_node old = snapshot(file, "s");

	cr_assert(stays(file, 64, 'd'));
	cr_assert(holds(old, WINDOW_BYTES, WINDOW_BYTES, 'a'));
	fixture_check();
}

Test(nocow, a_copy_that_a_crash_brings_back_is_unchanged)
{
	cowfs_node file = make_full("on"), copy = copy_of(file);

	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "copy"), 0);
	fill(file, 0, SIZE, 'b');
	cr_assert_eq(writeback_all(fs), 0);
	cr_assert_eq(device_flush(device), 0);
	fixture_crash();
	cr_assert(cowfs_getattr(fs, copy, NULL) == -ENOENT || holds(copy, 0, SIZE, 'a'));
}

Test(nocow, a_checkpoint_keeps_its_blocks)
{
	cowfs_node file = make_full("inplace");

	cr_assert_eq(cowfs_checkpoint_create(fs, NULL, NULL), 0);
	cr_assert_not(stays(file, 5, 'b'));
	cr_assert_eq(cowfs_checkpoint_discard(fs), 0);
	cr_assert(stays(file, 6, 'b'));
}

Test(nocow, scattered_writes_leave_a_reserved_window_in_one_piece)
{
	cowfs_node file = make(COWFS_ROOT, "file", S_IFREG | 0644);

	set(file, "nocow", "on");
	cr_assert_eq(cowfs_fallocate(fs, file, 0, 0, SIZE), 0);
	for (unsigned i = 1; i <= 20; i++)
		fill_synced(file, i * 37 % 128 * BLOCK_BYTES, BLOCK_BYTES, 'a');
	cr_assert_eq(count_keys(TREE_EXTENTS), 2);
	cr_assert(holds(file, 0, BLOCK_BYTES, 0));
	cr_assert_eq(attr_of(file).blocks * 512, SIZE);
	fixture_check();
}

Test(nocow, what_was_read_ahead_is_not_served_once_overwritten)
{
	cowfs_node file = make_full("on");

	cr_assert_eq(cowfs_hold(fs, file), 0);
	cr_assert(holds(file, 0, WINDOW_BYTES, 'a'));
	fill_synced(file, WINDOW_BYTES, WINDOW_BYTES, 'b');
	cr_assert(holds(file, WINDOW_BYTES, WINDOW_BYTES, 'b'));
	cr_assert_eq(cowfs_release(fs, file), 0);
}

Test(nocow, the_mover_finds_both_sides_of_a_takeover)
{
	cowfs_node file = make_full("inplace"), old = snapshot(file, "s");
	uint64_t bucket = place(file, 0) / BUCKET_BLOCKS;
	bool stuck = true;

	cr_assert(stays(file, 0, 'b'));
	cr_assert_eq(mover_empty_buckets(fs, &bucket, 1, &stuck), 0);
	cr_assert_not(stuck);
	cr_assert_neq(place(file, 0) / BUCKET_BLOCKS, bucket);
	cr_assert(stays(file, 0, 'c'));
	cr_assert(holds(old, 0, SIZE, 'a'));
	fixture_check();
}

Test(nocow, the_mover_tells_a_taken_block_from_the_shared_ones_around_it)
{
	cowfs_node file = make_full("on");
	uint64_t bucket = place(file, 0) / BUCKET_BLOCKS;
	bool stuck = true;

	copy_of(file);
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "copy"), 0);
	cr_assert(stays(file, 0, 'b'));
	cr_assert(stays(file, 5, 'b'));
	cr_assert_eq(mover_empty_buckets(fs, &bucket, 1, &stuck), 0);
	cr_assert_not(stuck);
	cr_assert(holds(file, 5 * BLOCK_BYTES, BLOCK_BYTES, 'b'));
	cr_assert(holds(file, 6 * BLOCK_BYTES, SIZE - 6 * BLOCK_BYTES, 'a'));
	fixture_check();
}

static void note_unflushed(struct sim_disk *unused, enum sim_op op, uint64_t offset, size_t length,
			   void *most)
{
	if (op == SIM_WRITE)
		*(uint64_t *)most = MAX(*(uint64_t *)most, sim_disk_stats(disk).unflushed_writes);
}

Test(nocow, an_overwrite_is_durable_before_the_snapshot_that_holds_it_is_logged)
{
	cowfs_node file = make_full("on");
	uint64_t unflushed = 0;

	fill(file, 0, BLOCK_BYTES, 'b');
	cr_assert_eq(writeback_all(fs), 0);
	cr_assert_eq(sim_disk_stats(disk).unflushed_writes, 1);
	sim_disk_set_hook(disk, note_unflushed, &unflushed);
	snapshot(file, "s");
	sim_disk_set_hook(disk, NULL, NULL);
	cr_assert_eq(unflushed, 0);
}

/* Runs at the first write of the flush, when dedup has compared the twin but not yet shared it. */
static void overwrite_twin(struct sim_disk *unused, enum sim_op op, uint64_t offset, size_t length,
			   void *file)
{
	sim_disk_set_hook(disk, NULL, NULL);
	cr_assert(stays(*(cowfs_node *)file, 0, 'b'));
}

Test(nocow, dedup_does_not_share_a_twin_that_was_overwritten_meanwhile)
{
	cowfs_node file = make(COWFS_ROOT, "file", S_IFREG),
		   other = make(COWFS_ROOT, "other", S_IFREG);

	set(COWFS_ROOT, "dedup", "on");
	fill_synced(file, 0, BLOCK_BYTES, 'a');
	set(file, "nocow", "on");
	fill(other, 0, BLOCK_BYTES, 'a');
	fill(other, BLOCK_BYTES, BLOCK_BYTES, 'z');
	sim_disk_set_hook(disk, overwrite_twin, &file);
	cr_assert_eq(cowfs_fsync(fs, other), 0);
	cr_assert(holds(file, 0, BLOCK_BYTES, 'b'));
	cr_assert(holds(other, 0, BLOCK_BYTES, 'a'));
	fixture_check();
}

TestSuite(nocow_encrypted, .init = fixture_start_encrypted, .fini = fixture_finish, .timeout = 60);

Test(nocow_encrypted, is_still_copied_on_write)
{
	cowfs_node file = make_full("inplace");

	cr_assert_not(stays(file, 5, 'b'));
	cr_assert_eq(locate(file, 5).tag.kind, TAG_POLY1305);
	fixture_check();
}
