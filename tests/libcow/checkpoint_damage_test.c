/* The checkpoint, and what a rewind leaves behind, in the hands of fsck. */
#include "tests/libcow/checkpoint_rig.h"

TestSuite(checkpoint_damage, .init = fixture_start, .fini = fixture_finish, .timeout = 240);

static struct super super;

static struct epoch last_epoch(void)
{
	struct epoch epoch;

	sim_disk_peek(disk, &super, sizeof(super), SUPER_OFFSET);
	super_epoch(&super, &epoch);
	return epoch;
}

static struct epoch kept_epoch(void)
{
	struct checkpoint checkpoint;

	sim_disk_peek(disk, &super, sizeof(super), SUPER_OFFSET);
	cr_assert_null(super_checkpoint(&super, &checkpoint));
	return checkpoint.epoch;
}

static void write_super(void)
{
	super_seal(&super);
	for (int i = 0; i < SUPER_COPIES; i++)
		sim_disk_poke(disk, &super, sizeof(super), super.header.layout.offset[i]);
}

static void destroy_root(struct epoch epoch, enum tree_id tree)
{
	cr_assert(epoch.roots[tree].pointer.copies);
	sim_disk_poke(disk, "not a node", 10,
		      epoch.roots[tree].pointer.copy[0].block * BLOCK_BYTES);
}

/* Ends closed, with live trees that have moved to other buckets. Returns the digests. */
static void diverge(uint64_t *kept, uint64_t *live)
{
	reopen_with_small_nodes(0, 1);
	for (unsigned i = 0; i < 10; i++)
		make_filled(numbered(i), 300000, 1);
	*kept = digest_of_all();
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	make_filled("later", 300000, 2);
	for (unsigned i = 0; i < 8; i++)
		assert_done(cowfs_unlink(fs, COWFS_ROOT, numbered(i)));
	*live = digest_of_all();
	fixture_close();
}

static void expect_dropped(uint64_t live)
{
	uint64_t hash = sim_disk_hash(disk);

	cr_assert_eq(problems_of(NULL, false), 1);
	cr_assert_eq(sim_disk_hash(disk), hash);
	cr_assert_eq(problems_of("checkpoint", true), 1);
	assert_done(fixture_open(false));
	cr_assert(!cowfs_checkpoint_exists(fs));
	cr_assert_eq(digest_of_all(), live);
	fixture_check();
}

Test(checkpoint_damage, a_repair_of_the_live_trees_spares_it)
{
	uint64_t kept, live;

	diverge(&kept, &live);
	destroy_root(last_epoch(), TREE_INODES);
	destroy_root(last_epoch(), TREE_ALLOC);
	destroy_root(last_epoch(), TREE_FREESPACE);
	cr_assert_gt(problems_of("lost_leaf", true), 0);
	cr_assert_eq(problems_of(NULL, false), 0);
	close_and_rewind();
	cr_assert_eq(digest_of_all(), kept);
}

Test(checkpoint_damage, a_rewind_needs_neither_the_live_trees_nor_the_journal)
{
	static const uint8_t zeros[JOURNAL_BUCKETS_MIN * BUCKET_BYTES];
	uint64_t kept, live;

	diverge(&kept, &live);
	destroy_root(last_epoch(), TREE_INODES);
	destroy_root(last_epoch(), TREE_FREESPACE);
	super.header.flags &= ~SUPER_CLEAN;
	write_super();
	sim_disk_poke(disk, zeros, sizeof(zeros), JOURNAL_FIRST_BUCKET * BUCKET_BYTES);
	close_and_rewind();
	cr_assert_eq(digest_of_all(), kept);
}

Test(checkpoint_damage, recovery_starts_from_no_older_epoch)
{
	static const uint8_t zeros[JOURNAL_BUCKETS_MIN * BUCKET_BYTES];

	make_filled("file", 9000, 1);
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	switch_to_disk(sim_disk_flushed_only(disk));
	sim_disk_poke(disk, zeros, sizeof(zeros), JOURNAL_FIRST_BUCKET * BUCKET_BYTES);
	assert_done(fixture_open(false));
	cr_assert(exists("file"));
	make_filled("later", 9000, 2);
	close_and_rewind();
	cr_assert(exists("file") && !exists("later"));
}

Test(checkpoint_damage, one_that_lost_a_node_is_not_rewound_to_and_is_dropped)
{
	uint64_t kept, live;

	diverge(&kept, &live);
	destroy_root(kept_epoch(), TREE_DIRENTS);
	cr_assert_eq(fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, NULL, NULL),
		     -EUCLEAN);
	expect_dropped(live);
}

Test(checkpoint_damage, nothing_is_written_while_its_buckets_are_unknown)
{
	uint64_t kept, live;

	diverge(&kept, &live);
	destroy_root(kept_epoch(), TREE_FREESPACE);
	cr_assert_eq(fixture_open(false), -EUCLEAN);
	cr_assert(strstr(cowfs_error_message(-EUCLEAN), "the checkpoint is damaged"));
	assert_done(fixture_open(true));
	cr_assert_eq(cowfs_make_writable(fs), -EUCLEAN);
	cr_assert_eq(digest_of_all(), live);
	fixture_close();
	expect_dropped(live);
}

Test(checkpoint_damage, one_whose_record_is_malformed_is_dropped)
{
	uint64_t kept, live;

	diverge(&kept, &live);
	kept_epoch();
	cr_assert(super_put_section(&super, SECTION_CHECKPOINT, 20));
	write_super();
	cr_assert_eq(fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, NULL, NULL),
		     -EUCLEAN);
	expect_dropped(live);
}

Test(checkpoint_damage, one_that_lists_its_own_buckets_as_free_is_dropped)
{
	uint64_t kept, live;

	diverge(&kept, &live);

	struct checkpoint checkpoint = { .epoch = kept_epoch() };

	checkpoint.epoch.carried =
		&(struct carried_bucket){ checkpoint.epoch.roots[TREE_INODES].pointer.copy[0],
					  false };
	checkpoint.epoch.carried_count = 1;
	cr_assert(super_put_checkpoint(&super, &checkpoint));
	write_super();
	expect_dropped(live);
}

Test(checkpoint_damage, one_whose_data_was_overwritten_is_dropped)
{
	make_filled("old", 2 * MIB, 1);
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "old"));
	assert_done(cowfs_reclaim(fs, NULL, NULL));

	/* As a fault in the allocator would. */
	struct pinned *pinned = &fs->allocator.pinned;

	for (uint64_t group = 0; group < pinned->map.top[0]; group++) {
		bucket_set_put_word(&pinned->map, group, 0);
		allocator_mark_free(&fs->allocator, group,
				    bucket_set_word(&pinned->emptied, group));
	}
	write_until_full(make(COWFS_ROOT, "new", S_IFREG), 2);

	uint64_t live = digest_of_all();

	fixture_close();
	expect_dropped(live);
}

/* With their parents lost, leaves are found by what is on the device, abandoned or not. */
static void salvage_after_a_rewind(bool lose_space_trees)
{
	reopen_with_small_nodes(16, 0);
	for (unsigned i = 0; i < 40; i++)
		make_filled(numbered(i), 100, 1);

	uint64_t kept = digest_of_all();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	for (unsigned i = 0; i < 40; i += 3)
		assert_done(cowfs_unlink(fs, COWFS_ROOT, numbered(i)));
	assert_done(cowfs_reclaim(fs, NULL, NULL));
	for (unsigned i = 40; i < 100; i++)
		make_filled(numbered(i), 100, 2);
	close_and_rewind();
	fixture_close();

	struct epoch epoch = last_epoch();

	cr_assert_gt(epoch.roots[TREE_DIRENTS].level, 0);
	destroy_root(epoch, TREE_DIRENTS);
	if (lose_space_trees) {
		destroy_root(epoch, TREE_ALLOC);
		destroy_root(epoch, TREE_FREESPACE);
	} else {
		cr_assert_eq(problems_of(NULL, false), 1);
	}
	cr_assert_gt(problems_of("lost_interior_node", true), 0);
	assert_done(fixture_open(false));
	cr_assert_eq(digest_of_all(), kept);
}

Test(checkpoint_damage, a_salvage_ignores_abandoned_appends)
{
	salvage_after_a_rewind(false);
}

Test(checkpoint_damage, a_salvage_ignores_abandoned_nodes)
{
	salvage_after_a_rewind(true);
}
