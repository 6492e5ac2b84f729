/* What a checkpoint holds, and that its three operations are atomic. */
#include <pthread.h>

#include "tests/libcow/checkpoint_rig.h"

TestSuite(checkpoint, .init = fixture_start, .fini = fixture_finish, .timeout = 240);

/* Leaves the last write in memory. Returns the digest. */
static uint64_t populate(void)
{
	for (unsigned i = 0; i < 20; i++)
		make_filled(numbered(i), 1000 + i * 9000, (uint8_t)i);
	assert_done(cowfs_snapshot_create(fs, COWFS_ROOT, "old", NULL));
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "3"));
	make_filled("unsynced", 50000, 0xaa);
	return digest_of_all();
}

static uint64_t change_everything(void)
{
	assert_done(cowfs_snapshot_delete(fs, COWFS_ROOT, "old"));
	for (unsigned i = 4; i < 20; i++)
		assert_done(cowfs_unlink(fs, COWFS_ROOT, numbered(i)));
	assert_done(cowfs_reclaim(fs, NULL, NULL));
	make_filled("later", 3 * MIB, 0xbb);
	assert_done(cowfs_snapshot_create(fs, COWFS_ROOT, "new", NULL));
	return digest_of_all();
}

/* Writes to every bucket that the allocator will part with. */
static void scribble(void)
{
	write_until_full(make(COWFS_ROOT, "scribble", S_IFREG), 0xee);
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "scribble"));
	assert_done(cowfs_reclaim(fs, NULL, NULL));
}

Test(checkpoint, a_rewind_brings_back_files_and_snapshots_after_remounts_and_crashes)
{
	uint64_t before = populate();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));

	uint64_t after = change_everything();

	scribble();
	fixture_check();
	scribble();
	fixture_crash();
	scribble();
	cr_assert_eq(digest_of_all(), after);
	close_and_rewind();
	cr_assert_eq(digest_of_all(), before);
	cr_assert(!cowfs_checkpoint_exists(fs));
	cr_assert_eq(fs->superblock.super->header.ro_compat, 0);
}

Test(checkpoint, the_abandoned_journal_is_never_replayed)
{
	uint64_t before = populate();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	change_everything();
	switch_to_disk(sim_disk_flushed_only(disk));
	close_and_rewind();
	fixture_crash();
	cr_assert_eq(digest_of_all(), before);
	assert_done(cowfs_fsync(fs, make_filled("next", 9000, 1)));
	before = digest_of_all();
	fixture_crash();
	cr_assert_eq(digest_of_all(), before);
	fixture_check();
}

Test(checkpoint, a_file_that_was_open_without_a_name_is_gone_after_a_rewind)
{
	uint64_t used = status_now().used;

	assert_done(cowfs_hold(fs, make_filled("open", 8 * MIB, 1)));
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "open"));
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	close_and_rewind();
	cr_assert_leq(status_now().used, used);
}

static int decline(void *asked, struct timespec created)
{
	*(struct timespec *)asked = created;
	return -ECANCELED;
}

Test(checkpoint, a_refused_call_changes_nothing)
{
	struct cowfs_checkpoint checkpoint;
	struct timespec asked;

	cr_assert_eq(cowfs_checkpoint_discard(fs), -ENOENT);
	cr_assert_eq(cowfs_checkpoint_find(fs, &checkpoint), -ENOENT);
	fixture_close();

	uint64_t hash = sim_disk_hash(disk);

	cr_assert_eq(fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, NULL, NULL),
		     -ENOENT);
	assert_done(fixture_open(true));
	cr_assert_eq(cowfs_checkpoint_create(fs, NULL, NULL), -EROFS);
	fixture_close();
	cr_assert_eq(sim_disk_hash(disk), hash);

	assert_done(fixture_open(false));
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	cr_assert_eq(cowfs_checkpoint_create(fs, NULL, NULL), -EEXIST);
	fixture_close();
	hash = sim_disk_hash(disk);
	cr_assert_eq(fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, decline, &asked),
		     -ECANCELED);
	assert_done(fixture_open(true));
	cr_assert_eq(cowfs_checkpoint_discard(fs), -EROFS);
	assert_done(cowfs_checkpoint_find(fs, &checkpoint));
	cr_assert_arr_eq(&asked, &checkpoint.created, sizeof(asked));
	cr_assert_eq(sim_disk_hash(disk), hash);
}

Test(checkpoint, only_the_newest_rewinds_are_remembered)
{
	static struct super super;

	for (uint64_t i = 1; i <= ABANDONED_MAX + 1; i++)
		cr_assert(
			super_add_abandoned(&super, (struct sequence_range){ i * 10, i * 10 + 5 }));

	struct abandoned abandoned = super_abandoned(&super);

	cr_assert_eq(abandoned.count, ABANDONED_MAX);
	cr_assert(!abandoned_has(abandoned, 15) && !abandoned_has(abandoned, 19));
	cr_assert(abandoned_has(abandoned, 20) && abandoned_has(abandoned, 25));
	cr_assert(!abandoned_has(abandoned, 26));
}

/* Power cuts */

static ARRAY(struct sim_disk *) cuts;

static void cut_here(struct sim_disk *at, enum sim_op op, uint64_t offset, size_t length, void *arg)
{
	for (uint64_t seed = cuts.count, end = seed + 3; seed < end; seed++)
		assert_done(array_push(&cuts, sim_disk_power_cut(at, seed)));
}

/* The digests of the live state with and without the checkpoint, and that of the checkpoint. */
struct outcomes {
	uint64_t with, without, rewound;
};

static bool judge_cut(struct sim_disk *cut, struct outcomes outcomes)
{
	switch_to_disk(cut);
	cr_assert_eq(problems_of(NULL, false), 0);
	assert_done(fixture_open(false));

	bool has_one = cowfs_checkpoint_exists(fs);

	cr_assert_eq(digest_of_all(), has_one ? outcomes.with : outcomes.without);
	if (has_one) {
		make_filled("over the lowest free buckets", 2 * MIB, 0xee);
		close_and_rewind();
		cr_assert_eq(digest_of_all(), outcomes.rewound);
	}
	return has_one;
}

/* The operation has returned, so it is durable. The first cut came before it did anything. */
static void judge_cuts(bool leaves_one, struct outcomes outcomes)
{
	cr_assert_eq(judge_cut(sim_disk_flushed_only(disk), outcomes), leaves_one);
	cr_assert_geq(cuts.count, 3 * 2 * SUPER_COPIES);
	cr_assert_neq(judge_cut(cuts.items[0], outcomes), leaves_one);
	for (size_t i = 1; i < cuts.count; i++)
		judge_cut(cuts.items[i], outcomes);
	free(cuts.items);
}

Test(checkpoint, creating_is_atomic_across_a_power_cut)
{
	uint64_t before = populate();

	assert_done(cowfs_sync(fs));
	sim_disk_set_hook(disk, cut_here, NULL);
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	judge_cuts(true, (struct outcomes){ before, before, before });
}

Test(checkpoint, discarding_is_atomic_across_a_power_cut)
{
	uint64_t before = populate();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));

	uint64_t after = change_everything();

	sim_disk_set_hook(disk, cut_here, NULL);
	assert_done(cowfs_checkpoint_discard(fs));
	judge_cuts(false, (struct outcomes){ after, after, before });
}

static void cut_while_rewinding(bool after_crash)
{
	uint64_t before = populate();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));

	uint64_t after = change_everything();

	if (!after_crash)
		fixture_close();
	switch_to_disk(sim_disk_flushed_only(disk));
	sim_disk_set_hook(disk, cut_here, NULL);
	assert_done(fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, NULL, NULL));
	judge_cuts(false, (struct outcomes){ after, before, before });
}

Test(checkpoint, rewinding_is_atomic_across_a_power_cut)
{
	cut_while_rewinding(false);
}

Test(checkpoint, rewinding_after_a_crash_is_atomic_across_a_power_cut)
{
	cut_while_rewinding(true);
}

/* Faults */

/* SIM_OP_COUNT stands for an allocation. */
static void arm(enum sim_op op, uint64_t point)
{
	if (op == SIM_OP_COUNT)
		memory_fail_after((long)point);
	else
		sim_disk_fail(disk, op, point, SIM_FAIL_ONCE);
}

/* The fault harness covers the other two operations, but never closes the filesystem. */
Test(checkpoint, a_rewind_that_meets_a_fault_is_done_or_not_done)
{
	uint64_t before = populate();

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));

	struct outcomes outcomes = { change_everything(), before, before };

	fixture_close();

	struct sim_disk *start = sim_disk_clone(disk);

	for (enum sim_op op = SIM_READ; op <= SIM_OP_COUNT; op++) {
		bool struck = true;

		for (uint64_t point = 0; struck; point++) {
			switch_to_disk(sim_disk_clone(start));
			arm(op, point);

			int ret = fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, NULL,
						   NULL);

			struck = op == SIM_OP_COUNT ? !memory_failure_pending() :
						      sim_disk_stats(disk).failures > 0;
			memory_fail_after(-1);
			cr_assert(struck || (point && !ret));

			bool has_one = judge_cut(sim_disk_power_cut(disk, point), outcomes);

			cr_assert(ret || !has_one, "it reported success at point %ju",
				  (uintmax_t)point);
		}
	}
	sim_disk_free(start);
}

/* Other threads */

enum {
	WRITERS = 3,
	WRITER_BLOCKS = 256
};

static struct writer {
	pthread_t thread;
	cowfs_node file;
	_Atomic uint64_t rounds; /* it has written the number of each to a block, in turn */
	ssize_t error;
} writers[WRITERS];
static _Atomic bool stopping;

static void *keep_writing(void *arg)
{
	struct writer *writer = arg;

	for (uint64_t block[BLOCK_BYTES / 8] = { 0 }; !stopping && writer->error >= 0; block[0]++) {
		writer->error = cowfs_write(fs, writer->file, block, sizeof(block),
					    block[0] % WRITER_BLOCKS * BLOCK_BYTES);
		writer->rounds++;
		if (writer->error >= 0 && block[0] % 16 == 0)
			writer->error = cowfs_fsync(fs, writer->file);
	}
	return NULL;
}

static void wait_for_rounds(uint64_t rounds)
{
	for (uint64_t goal = writers[0].rounds + rounds; writers[0].rounds < goal;)
		nanosleep(&(struct timespec){ .tv_nsec = 100000 }, NULL);
}

Test(checkpoint, holds_the_writes_that_returned_while_others_go_on)
{
	uint64_t returned[WRITERS];

	fixture_close();
	assert_done(fs_open_device(device, &(struct cowfs_open_options){ 0 }, NULL, &fs));
	for (unsigned i = 0; i < WRITERS; i++) {
		writers[i].file = make_filled(numbered(i), WRITER_BLOCKS * BLOCK_BYTES, 0);
		assert_done(pthread_create(&writers[i].thread, NULL, keep_writing, &writers[i]));
	}
	for (int round = 0; round < 10; round++) {
		if (round)
			assert_done(cowfs_checkpoint_discard(fs));
		for (unsigned i = 0; i < WRITERS; i++)
			returned[i] = writers[i].rounds;
		assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
		wait_for_rounds(600);
	}
	stopping = true;
	for (unsigned i = 0; i < WRITERS; i++) {
		assert_done(pthread_join(writers[i].thread, NULL));
		cr_assert_geq(writers[i].error, 0);
	}
	assert_done(cowfs_sync(fs));

	int64_t counted = fs->allocator.pinned.blocks;

	fixture_close();
	assert_done(fixture_open(true));
	cr_assert_eq(fs->allocator.pinned.blocks, counted);
	close_and_rewind();
	for (unsigned i = 0; i < WRITERS; i++) {
		uint64_t last = MAX(returned[i], 1) - 1, found;

		cr_assert_eq(cowfs_read(fs, writers[i].file, &found, sizeof(found),
					last % WRITER_BLOCKS * BLOCK_BYTES),
			     sizeof(found));
		cr_assert_geq(found, last);
	}
}
