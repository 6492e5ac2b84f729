/* A checkpoint on a filesystem that is, or gets, full. */
#include <linux/falloc.h>

#include "tests/libcow/checkpoint_rig.h"
#include "tests/support/rng.h"

TestSuite(checkpoint_space, .init = fixture_start, .fini = fixture_finish, .timeout = 240);

static uint64_t held(void)
{
	struct cowfs_checkpoint checkpoint;

	assert_done(cowfs_reclaim(fs, NULL, NULL));
	assert_done(cowfs_checkpoint_find(fs, &checkpoint));
	return checkpoint.held;
}

static int overwrite_block(cowfs_node file, uint64_t block)
{
	static const uint8_t bytes[BLOCK_BYTES] = { 0xcc };

	return (int)MIN(cowfs_write(fs, file, bytes, sizeof(bytes), block * BLOCK_BYTES), 0);
}

/* Scatters dead blocks over the whole device. */
static void age(cowfs_node file, unsigned writes)
{
	uint64_t blocks = attr_of(file).size / BLOCK_BYTES;
	struct rng rng = { 1 };

	for (unsigned i = 1; i <= writes; i++) {
		assert_done(overwrite_block(file, rng_below(&rng, blocks)));
		if (i % 200 == 0)
			assert_done(cowfs_sync(fs));
	}
}

Test(checkpoint_space, deleted_data_stays_used_until_the_discard)
{
	make_filled("file", 20 * MIB, 1);
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));

	uint64_t before = held();

	assert_done(cowfs_unlink(fs, COWFS_ROOT, "file"));
	cr_assert_eq(held(), before + 20 * MIB);
	fixture_crash();
	cr_assert_eq(held(), before + 20 * MIB);

	uint64_t used = status_now().used;

	assert_done(cowfs_checkpoint_discard(fs));
	cr_assert_eq(status_now().used, used - before - 20 * MIB);
	cr_assert_gt(write_until_full(make(COWFS_ROOT, "file", S_IFREG), 2), 40 * MIB);
	fixture_check();
}

Test(checkpoint_space, what_is_written_after_it_comes_back_when_deleted)
{
	make_filled("old", 10 * MIB, 1);
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));

	uint64_t used = status_now().used;

	write_until_full(make(COWFS_ROOT, "new", S_IFREG), 2);
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "new"));
	cr_assert_eq(status_now().used, used);
}

Test(checkpoint_space, overwriting_fails_in_write_and_leaves_the_reserves)
{
	cowfs_node file = make_filled("file", 30 * MIB, 1);
	uint64_t before = digest_of_all(), block = 0;
	int ret;

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	while (!(ret = overwrite_block(file, block)))
		cr_assert_lt(++block, 30 * MIB / BLOCK_BYTES);
	cr_assert_eq(ret, -ENOSPC);
	assert_done(cowfs_sync(fs));
	cr_assert_leq(space_used(fs), fs->space.limit[SPACE_CREATE]);
	cr_assert_eq(cowfs_fallocate(fs, file, FALLOC_FL_ZERO_RANGE, 25 * MIB, 5 * MIB), -ENOSPC);
	assert_done(overwrite_block(file, block / 2));
	assert_done(cowfs_rename(fs, COWFS_ROOT, "file", COWFS_ROOT, "moved", 0));
	close_and_rewind();
	cr_assert_eq(digest_of_all(), before);
}

Test(checkpoint_space, a_reservation_can_still_be_written_when_it_is_full)
{
	cowfs_node file = make(COWFS_ROOT, "reserved", S_IFREG);

	assert_done(cowfs_fallocate(fs, file, 0, 0, 15 * MIB));
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	write_until_full(make(COWFS_ROOT, "rest", S_IFREG), 1);
	fill(file, 0, 15 * MIB, 2);
	fixture_check();
}

Test(checkpoint_space, discarding_works_when_it_is_full)
{
	make_filled("old", 25 * MIB, 1);
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "old"));

	cowfs_node file = make(COWFS_ROOT, "new", S_IFREG);
	uint64_t size = write_until_full(file, 2);

	fixture_crash();
	assert_done(cowfs_checkpoint_discard(fs));
	cr_assert_geq(write_until_full(file, 2), size + 25 * MIB);
	fixture_check();
}

Test(checkpoint_space, creating_is_refused_when_it_is_full)
{
	write_until_full(make(COWFS_ROOT, "file", S_IFREG), 1);

	uint64_t used = status_now().used;

	cr_assert_eq(cowfs_checkpoint_create(fs, NULL, NULL), -ENOSPC);
	cr_assert(!cowfs_checkpoint_exists(fs));
	cr_assert_eq(status_now().used, used);
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "file"));
	fixture_check();
	cr_assert(!cowfs_checkpoint_exists(fs));
}

/* There are more pinned nodes than all the reserves could replace, and each one is rewritten. */
Test(checkpoint_space, everything_can_be_deleted_when_it_is_full)
{
	enum {
		FILES = 150
	};

	reopen_with_small_nodes(16, 1);
	for (unsigned i = 0; i < FILES; i++)
		make_filled(numbered(i), 5000, 1);
	assert_done(cowfs_snapshot_create(fs, COWFS_ROOT, "snapshot", NULL));

	uint64_t before = digest_of_all();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	cr_assert_gt(fs->allocator.pinned.nodes, fs->space.members[0].node_reserve + 24);
	write_until_full(make(COWFS_ROOT, "rest", S_IFREG), 2);
	assert_done(cowfs_snapshot_delete(fs, COWFS_ROOT, "snapshot"));
	for (unsigned i = 0; i < FILES; i++) {
		assert_done(cowfs_unlink(fs, COWFS_ROOT, numbered(i * 7 % FILES)));
		assert_done(cowfs_reclaim(fs, NULL, NULL));
	}
	cr_assert(!status_now().read_only);

	int64_t nodes = fs->allocator.pinned.nodes;

	fs_abandon(fs);
	assert_done(fixture_open(true));
	cr_assert_eq(fs->allocator.pinned.nodes, nodes);
	close_and_rewind();
	cr_assert_eq(digest_of_all(), before);
}

Test(checkpoint_space, the_cleaner_works_around_it)
{
	cowfs_node old = make_filled("old", 12 * MIB, 1);

	age(old, 1000);

	uint64_t before = digest_of_all();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	age(old, 1000);

	cowfs_node new = make(COWFS_ROOT, "new", S_IFREG);
	uint64_t was_held = held(), cleaned = fs->cleaner.buckets_cleaned;

	write_until_full(new, 2);
	age(new, 4000);
	cr_assert_gt(fs->cleaner.buckets_cleaned, cleaned);
	/* Only a bucket that was being filled can have gained or lost anything. */
	cr_assert_leq(held(), was_held + BUCKET_BYTES);
	close_and_rewind();
	cr_assert_eq(digest_of_all(), before);
}

static int give_up(void *arg, const char *phase, uint64_t done, uint64_t total)
{
	return done > 0;
}

Test(checkpoint_space, an_aged_filesystem_keeps_half_of_its_free_space)
{
	age(make_filled("file", 24 * MIB, 1), 12000);

	struct cowfs_status status = status_now();
	uint64_t nodes = status.used - 24 * MIB;

	cr_assert_eq(cowfs_checkpoint_create(fs, give_up, NULL), -ECANCELED);
	cr_assert(!cowfs_checkpoint_exists(fs));
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	cr_assert_geq(status_now().available + BUCKET_BYTES, (status.available - nodes) / 2);
	fixture_check();
}
