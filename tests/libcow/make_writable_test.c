/* A filesystem that was opened read-only, and is made writable. */
#include <pthread.h>

#include "libcow/check/check.h"
#include "tests/libcow/checkpoint_rig.h"
#include "tests/libcow/paths.h"

TestSuite(make_writable, .init = fixture_start, .fini = fixture_finish, .timeout = 120);

typedef ARRAY(struct sim_disk *) disk_list;

static void read_only_from(struct sim_disk *other)
{
	switch_to_disk(other);
	assert_done(fixture_open(true));
}

static void crash_and_open_read_only(void)
{
	assert_done(cowfs_sync(fs));
	read_only_from(sim_disk_flushed_only(disk));
}

static void assert_refused(int error, const char *saying)
{
	uint64_t before = sim_disk_hash(disk);

	cr_assert_eq(cowfs_make_writable(fs), error);
	cr_assert(strstr(cowfs_error_message(error), saying), "%s", cowfs_error_message(error));
	cr_assert_eq(resize(at("file"), 0), -EROFS);
	cr_assert(holds(at("file"), 0, 9000, 1));
	fixture_close();
	cr_assert_eq(sim_disk_hash(disk), before);
}

static void keep_copy(struct sim_disk *of, enum sim_op op, uint64_t offset, size_t length,
		      void *arg)
{
	disk_list *copies = arg;
	uint64_t seed = copies->count;

	if (op == SIM_FLUSH && array_push(copies, sim_disk_power_cut(of, seed)))
		abort();
}

Test(make_writable, takes_up_what_a_crash_left)
{
	cowfs_node file = make_filled("file", 9000, 1), temporary;

	assert_done(cowfs_hold(fs, make_filled("nameless", MIB, 2)));
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "nameless"));
	assert_done(cowfs_clone_temporary(fs, COWFS_ROOT, &temporary));
	fill(make(temporary, "scratch", S_IFREG), 0, MIB, 3);
	crash_and_open_read_only();

	uint64_t before = sim_disk_hash(disk);

	assert_done(cowfs_hold(fs, file));
	assert_done(cowfs_reclaim(fs, NULL, NULL));
	cr_assert(status_now().read_only && count_keys(TREE_PENDING));
	cr_assert_eq(sim_disk_hash(disk), before);

	assert_done(cowfs_make_writable(fs));
	assert_done(cowfs_make_writable(fs));
	assert_done(cowfs_reclaim(fs, NULL, NULL));
	cr_assert(!status_now().read_only && !count_keys(TREE_PENDING));
	cr_assert_eq(fs->btree.counters[COUNTER_DATA_BLOCKS], 3);
	assert_done(cowfs_unlink(fs, COWFS_ROOT, "file"));
	cr_assert(holds(file, 0, 9000, 1), "the hold from before still counts");
	assert_done(cowfs_fsync(fs, make_filled("new", 9000, 4)));
	fixture_crash();
	cr_assert(holds(at("new"), 0, 9000, 4));
	fixture_check();
}

Test(make_writable, spares_the_checkpoint)
{
	cowfs_node file = make_filled("file", 10 * MIB, 1);

	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	assert_done(resize(file, 0));
	crash_and_open_read_only();
	assert_done(cowfs_make_writable(fs));
	write_until_full(file, 2);
	close_and_rewind();
	cr_assert(holds(file, 0, 10 * MIB, 1));
}

static int flush_often(void *arg, const char *phase, uint64_t done, uint64_t total)
{
	return journal_flush(&fs->btree.journal);
}

/* The reader has finished the purge in memory, so the first epoch has to carry it. */
static void cut_while_starting(void)
{
	disk_list cuts = { 0 };
	uint64_t seen = fingerprint("") + fingerprint("s:");

	sim_disk_set_hook(disk, keep_copy, &cuts);
	assert_done(cowfs_make_writable(fs));
	sim_disk_set_hook(disk, NULL, NULL);
	fixture_check();
	for (size_t i = 0; i < cuts.count; i++) {
		struct cowfs_check_result checked;

		switch_to_disk(cuts.items[i]);
		assert_done(fixture_open(true));
		fixture_close();
		assert_done(fs_check_device(device, &(struct cowfs_check_options){ .data = true },
					    &checked));
		cr_assert_eq(checked.problems, 0);
		assert_done(fixture_open(false));
		cr_assert_eq(fingerprint("") + fingerprint("s:"), seen);
		cr_assert_eq(count_keys(TREE_PURGE), 0);
	}
	free(cuts.items);
}

Test(make_writable, finishes_a_purge_wherever_either_is_cut)
{
	struct cowfs_purge_options options = { .progress = flush_often };
	disk_list cuts = { 0 };

	make_filled("secret", 4 * MIB, 1);
	perform("write kept k; snapshot . s");
	sim_disk_set_hook(disk, keep_copy, &cuts);
	assert_done(cowfs_purge(fs, at("secret"), &options, NULL));
	cr_assert_gt(cuts.count, 5);
	for (size_t i = 0; i < cuts.count; i++) {
		read_only_from(cuts.items[i]);
		cut_while_starting();
	}
	free(cuts.items);
}

static _Atomic bool reading;
static cowfs_node being_read;

static void *read_on(void *misreads)
{
	while (reading)
		*(int *)misreads += !holds(being_read, 0, MIB, 1);
	return NULL;
}

Test(make_writable, readers_go_on_meanwhile)
{
	pthread_t reader;
	int misreads = 0;

	being_read = make_filled("file", MIB, 1);
	for (int round = 0; round < 20; round++) {
		make_filled(numbered((unsigned)round), 9000, 2);
		crash_and_open_read_only();
		reading = true;
		cr_assert_eq(pthread_create(&reader, NULL, read_on, &misreads), 0);

		int ret = cowfs_make_writable(fs);

		reading = false;
		pthread_join(reader, NULL);
		cr_assert(!ret && !misreads);
	}
}

Test(make_writable, is_refused_if_the_device_can_only_be_read)
{
	make_filled("file", 9000, 1);
	fixture_close();
	device_close(device);
	device = sim_disk_open(disk, true);
	assert_done(fs_open_device(device, &(struct cowfs_open_options){ 0 }, NULL, &fs));
	assert_refused(-EROFS, "can only be read");
}

static struct cowfs *open_behind_its_back(void)
{
	struct cowfs *other;

	assert_done(fs_open_device(device, &(struct cowfs_open_options){ 0 },
				   &(struct fs_tuning){ .btree.no_threads = true }, &other));
	return other;
}

Test(make_writable, is_refused_if_another_has_mounted_it_since)
{
	make_filled("file", 9000, 1);
	fixture_close();
	assert_done(fixture_open(true));
	assert_done(cowfs_close(open_behind_its_back()));
	assert_refused(-ESTALE, "changed by another program");
}

Test(make_writable, is_refused_if_only_the_journal_has_grown)
{
	make_filled("file", 9000, 1);
	fixture_close();

	struct cowfs *writer = open_behind_its_back();

	assert_done(fs_open_device(device, &(struct cowfs_open_options){ .read_only = true }, NULL,
				   &fs));
	assert_done(cowfs_unlink(writer, COWFS_ROOT, "file") ?: cowfs_sync(writer));
	fs_abandon(writer);
	assert_refused(-ESTALE, "changed by another program");
}

Test(make_writable, a_failing_device_leaves_it_readable)
{
	cowfs_node file = make_filled("file", 9000, 1);

	crash_and_open_read_only();
	sim_disk_fail(disk, SIM_WRITE, 0, SIM_FAIL_ONCE);
	cr_assert_eq(cowfs_make_writable(fs), -EIO);
	cr_assert_eq(cowfs_make_writable(fs), -EROFS);
	cr_assert_eq(resize(file, 0), -EROFS);
	cr_assert(holds(file, 0, 9000, 1));
	fixture_check();
}
