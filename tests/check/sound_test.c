/* Filesystems with nothing wrong, however unfinished their work; and runs that cannot finish. */
#include <stdlib.h>

#include "libcow/snapshot/snapshot.h"
#include "tests/check/inventory.h"
#include "tests/check/tamper.h"

TestSuite(sound, .init = patient_start, .fini = patient_finish);

Test(sound, what_is_there_is_counted)
{
	struct cowfs_status status;

	cr_assert_eq(cowfs_status(fs, &status), 0);
	patient_close();
	assert_clean();

	const struct verdict *verdict = fsck(0);

	cr_assert_eq(verdict->result.inodes, status.inodes);
	cr_assert_eq(verdict->result.snapshots, 2);
	cr_assert_gt(verdict->result.used_bytes, 3 * WINDOW_BYTES);
}

Test(sound, a_deleted_file_may_be_open_also_in_a_snapshot)
{
	cr_assert_eq(cowfs_hold(fs, node_at("plain")) ?: cowfs_hold(fs, node_at("dir/sub")), 0);
	remove_at("plain");
	remove_at("dir/sub/deep");
	remove_at("dir/sub");
	snapshot("while open");
	patient_crash();
	assert_clean();
}

Test(sound, a_snapshot_may_wait_for_the_reaper_or_be_half_reaped)
{
	cr_assert_eq(cowfs_snapshot_delete(fs, COWFS_ROOT, "old") ?:
			     cowfs_snapshot_delete(fs, COWFS_ROOT, "new"),
		     0);
	struct key_copy reaped = key_from(TREE_SNAPSHOTS, VIEW_POS(0));

	reaped.view.state = VIEW_REAPING;
	put(&reaped);
	patient_crash();
	assert_clean();
	cr_assert_eq(fsck(0)->result.snapshots, 0);
}

Test(sound, a_deletion_or_truncation_may_be_half_done)
{
	cowfs_node plain = node_at("plain");
	struct key_copy big = key_of(TREE_INODES, "big"), attribute = key_of(TREE_XATTRS, "plain");

	big.inode.size = 1;
	put(&big);
	put_empty(TREE_PENDING, POS(big.pos.inode, PENDING_TRUNCATE, LIVE_ID), KEY_PENDING);
	cr_assert_eq(cowfs_hold(fs, plain), 0);
	remove_at("plain");
	put_empty(TREE_XATTRS, POS(plain, attribute.pos.offset, LIVE_ID), KEY_SNAPSHOT_WHITEOUT);
	patient_crash();
	assert_clean();
}

static uint64_t reads_to_check(uint64_t size)
{
	patient_format(size);
	patient_close();

	uint64_t reads = sim_disk_stats(disk).operations[SIM_READ];

	assert_clean();
	return sim_disk_stats(disk).operations[SIM_READ] - reads;
}

Test(sound, empty_space_is_not_read)
{
	cr_assert_eq(reads_to_check(15360 * GIB), reads_to_check(GIB));
}

static int count_down(void *left, const char *phase, uint64_t done, uint64_t total)
{
	cr_assert_leq(done, total);
	return !(*(uint64_t *)left)--;
}

/* Returns how many times it reported progress, which it does at least once for so many keys. */
static uint64_t check_until(uint64_t reports, int expected)
{
	struct device *device = sim_disk_open(disk, false);
	uint64_t left = reports;
	struct cowfs_check_options options = {
		.repair = true, .data = true, .progress = count_down, .arg = &left
	};

	cr_assert_eq(fs_check_device(device, &options, &(struct cowfs_check_result){ 0 }),
		     expected);
	device_close(device);
	return reports - left;
}

Test(sound, snapshots_that_changed_nothing_add_almost_no_work)
{
	char name[16];

	patient_close();

	uint64_t reports = check_until(UINT64_MAX, 0);

	patient_open(false);
	for (int i = 0; i < 400; i++) {
		snprintf(name, sizeof(name), "%d", i);
		snapshot(name);
	}
	patient_close();
	cr_assert_lt(check_until(UINT64_MAX, 0), 2 * reports);
}

static void damage(void)
{
	erase(dirent_at(ROOT_INODE, "plain"));
	erase(key_of(TREE_INODES, "other"));
	erase(key_of(TREE_EXTENTS, "young"));
	patient_close();
}

Test(sound, a_repair_that_is_stopped_has_written_nothing)
{
	damage();

	uint64_t hash = sim_disk_hash(disk);
	struct sim_disk *damaged = sim_disk_clone(disk);
	uint64_t reports = check_until(UINT64_MAX, 0);

	patient_use(damaged);
	for (uint64_t left = 1; left <= reports; left += 1 + left / 4)
		check_until(reports - left, -ECANCELED);
	cr_assert_eq(sim_disk_hash(disk), hash);
}

/* After a run that met a fault: it did not claim a success that it lacked, and did no harm. */
static void assert_no_harm(const struct verdict *verdict, size_t files)
{
	cr_assert_not(said(verdict, "unrepairable"), "%s", verdict->log);
	if (verdict->error)
		cr_assert(!verdict->result.repaired && !fsck(FSCK_REPAIR)->error);
	assert_clean();

	inventory after = inventory_take();

	cr_assert_eq(after.count, files);
	cr_assert_neq(item_at(&after, "old:/big")->blocks[0], UNREADABLE);
	free(after.items);
}

static size_t files_after_repair(void)
{
	cure(NULL, 0);

	inventory all = inventory_take();

	free(all.items);
	return all.count;
}

Test(sound, running_out_of_memory_or_failing_to_write_does_no_harm)
{
	damage();

	struct sim_disk *damaged = sim_disk_clone(disk);
	size_t files = files_after_repair();
	bool failed = true;

	for (long count = 0; failed; count += 1 + count / 8) {
		patient_use(sim_disk_clone(damaged));
		memory_fail_after(count);

		const struct verdict *verdict = fsck(FSCK_REPAIR);

		failed = !memory_failure_pending();
		memory_fail_after(-1);
		assert_no_harm(verdict, files);
	}
	failed = true;
	for (uint64_t count = 0; failed; count += 1 + count / 4) {
		patient_use(sim_disk_clone(damaged));
		sim_disk_fail(disk, SIM_WRITE, count, SIM_FAIL_FROM_THEN_ON);

		const struct verdict *verdict = fsck(FSCK_REPAIR);

		failed = sim_disk_stats(disk).failures;
		cr_assert_eq(failed, verdict->error != 0);
		sim_disk_heal(disk);
		assert_no_harm(verdict, files);
	}
	sim_disk_free(damaged);
}
