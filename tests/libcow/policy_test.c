/* Policies, with both clocks in the test's hands. */
#include <stdio.h>

#include "base/clock.h"
#include "format/policy.h"
#include "libcow/check/check.h"
#include "tests/libcow/views.h"

enum {
	HOUR = 3600,
	A_MONDAY = 1797811200, /* 2026-12-21 */
};

static struct timespec wall = { A_MONDAY, 0 };
static uint64_t now_ns = NS_PER_SECOND;

static struct timespec read_wall(void)
{
	wall.tv_nsec++;
	return wall;
}

static void start(void)
{
	wall_clock_replace(read_wall);
	fixture_start();
}

TestSuite(policy, .init = start, .fini = fixture_finish);

struct census {
	int count;
	struct cowfs_snapshot newest;
	char hours[256]; /* at which each was taken, from A_MONDAY */
};

static int count_snapshot(void *arg, const struct cowfs_snapshot *snapshot)
{
	struct census *census = arg;
	size_t length = strlen(census->hours);

	snprintf(census->hours + length, sizeof(census->hours) - length, "%s%ld", length ? " " : "",
		 (snapshot->created.tv_sec - A_MONDAY) / HOUR);
	census->count++;
	census->newest = *snapshot;
	return 0;
}

static const struct census *census(void)
{
	static struct census found;

	found = (struct census){ 0 };
	cr_assert_eq(cowfs_snapshot_list(fs, COWFS_ROOT, count_snapshot, &found), 0);
	return &found;
}

/* Lets the thread hear of what was done, then lets time pass. Whether a snapshot was taken. */
static bool pass(uint64_t seconds)
{
	uint64_t before = census()->newest.serial;

	schedule_run(fs, now_ns);
	wall.tv_sec += (time_t)seconds;
	now_ns += seconds * NS_PER_SECOND;
	schedule_run(fs, now_ns);
	return census()->newest.serial > before;
}

static void set(cowfs_node node, const char *rest, struct cowfs_policy policy)
{
	cr_assert_eq(cowfs_policy_set(fs, node, rest, &policy), 0);
	cr_assert(pass(0));
}

static bool takes_one_of(const char *path)
{
	return pass(1) && !strcmp(census()->newest.path, path);
}

Test(policy, only_a_change_below_the_path_brings_a_snapshot)
{
	cowfs_node dir = make(COWFS_ROOT, "d", S_IFDIR), deep = make(dir, "deep", S_IFDIR);
	cowfs_node file = file_in(deep, "f", 1, 1), outside = file_in(COWFS_ROOT, "o", 1, 1);

	set(dir, NULL, (struct cowfs_policy){ .every = 10 });
	fill(file, 0, 1, 2);
	cr_assert_not(pass(9));
	cr_assert(pass(1));
	for (int round = 0; round < 3; round++) {
		fill(outside, 0, 1, 2);
		cr_assert_eq(cowfs_accessed(fs, file, true), 0);
		cr_assert_not(pass(10));
	}
	cr_assert_eq(cowfs_setxattr(fs, file, "user.a", "b", 1, 0), 0);
	cr_assert(pass(10));
	cr_assert_not(pass(10));
	cr_assert_eq(cowfs_rename(fs, deep, "f", COWFS_ROOT, "f", 0), 0);
	cr_assert(pass(10));
	fill(file, 0, 1, 3);
	cr_assert_not(pass(10));
	cr_assert_eq(schedule_run(fs, now_ns), 0, "it has no reason to wake again");
}

Test(policy, a_change_is_found_after_the_ring_has_lost_it)
{
	cowfs_node dir = make(COWFS_ROOT, "d", S_IFDIR), file = make(dir, "f", S_IFREG);

	set(dir, NULL, (struct cowfs_policy){ .every = 1 });
	cr_assert_not(pass(1));
	cr_assert_eq(resize(file, 1), 0);
	for (int i = 0; i < 70000; i++)
		cr_assert_eq(cowfs_accessed(fs, COWFS_ROOT, true), 0);
	cr_assert(pass(1));
}

Test(policy, it_stays_with_a_file_that_is_replaced_renamed_deleted_or_rolled_back)
{
	cowfs_node file = file_in(COWFS_ROOT, "f", 1, 1);

	snapshot_of(COWFS_ROOT, "start");
	set(file, NULL, (struct cowfs_policy){ .every = 1 });
	cr_assert_eq(cowfs_rename(fs, COWFS_ROOT, "f", COWFS_ROOT, "f~", 0), 0);
	cr_assert(takes_one_of("/f~"));
	file_in(COWFS_ROOT, "f", 1, 2);
	cr_assert(takes_one_of("/f"));

	cr_assert_eq(cowfs_rename(fs, COWFS_ROOT, "f", COWFS_ROOT, "g", 0), 0);
	cr_assert(takes_one_of("/g"));
	cr_assert_eq(cowfs_rename(fs, COWFS_ROOT, "f~", COWFS_ROOT, "g", 0), 0);
	cr_assert(takes_one_of("/g"));
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "g"), 0);
	cr_assert_not(pass(1));

	cr_assert_eq(cowfs_rollback(fs, COWFS_ROOT, "start", NULL, NULL), 0);
	cr_assert(takes_one_of("/f"));
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "f"), 0);
	cr_assert_eq(cowfs_policy_remove(fs, COWFS_ROOT, "f", 0), 0);
	make(COWFS_ROOT, "f", S_IFREG);
	cr_assert_not(pass(1));
}

Test(policy, its_snapshots_show_a_hard_link_under_the_name_that_it_was_given)
{
	cowfs_node file = make(COWFS_ROOT, "first", S_IFREG);

	cr_assert_eq(cowfs_link(fs, file, COWFS_ROOT, "second", NULL), 0);
	set(COWFS_ROOT, "second", (struct cowfs_policy){ .every = 1 });
	cr_assert_str_eq(census()->newest.path, "/second");
}

Test(policy, it_covers_nothing_that_another_user_puts_at_its_path)
{
	struct cowfs_attr owner = { .uid = 7 };

	cr_assert_eq(cowfs_setattr(fs, make(COWFS_ROOT, "f", S_IFREG), COWFS_SET_UID, &owner), 0);
	set(COWFS_ROOT, "f", (struct cowfs_policy){ .every = 1, .owner = 7 });
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "f"), 0);
	make(COWFS_ROOT, "f", S_IFREG);
	cr_assert_not(pass(1));
}

Test(policy, each_rule_keeps_the_newest_of_its_periods)
{
	cowfs_node file = make(COWFS_ROOT, "f", S_IFREG);

	set(file, NULL,
	    (struct cowfs_policy){ 1,
				   .keep = { [COWFS_KEEP_LAST] = 2,
					     [COWFS_KEEP_DAILY] = 3,
					     [COWFS_KEEP_WEEKLY] = 4,
					     [COWFS_KEEP_YEARLY] = 9 } });
	for (uint64_t size = 1; size <= 50; size++) {
		cr_assert_eq(resize(file, size), 0);
		cr_assert(pass(8 * HOUR));
	}
	/* Two Sundays, New Year's Eve, the last three days, and the one before the last. */
	cr_assert_str_eq(census()->hours, "160 256 328 352 376 392 400");
}

Test(policy, thinning_spares_what_is_manual_held_renamed_or_another_policys)
{
	cowfs_node file = make(COWFS_ROOT, "f", S_IFREG);
	struct cowfs_policy one = { 1, .keep = { [COWFS_KEEP_LAST] = 1 } };

	snapshot_of(file, "manual");
	set(make(COWFS_ROOT, "other", S_IFDIR), NULL, one);
	set(file, NULL, one);
	cr_assert_eq(cowfs_snapshot_hold(fs, file, census()->newest.name, true), 0);
	cr_assert_eq(resize(file, 1), 0);
	cr_assert(pass(1));
	cr_assert_eq(cowfs_snapshot_rename(fs, file, census()->newest.name, "mine"), 0);
	cr_assert_not(census()->newest.automatic);
	for (uint64_t size = 2; size < 6; size++) {
		cr_assert_eq(resize(file, size), 0);
		cr_assert(pass(1));
	}
	cr_assert_eq(census()->count, 5);
}

Test(policy, it_survives_a_crash_and_a_clock_that_jumps)
{
	cowfs_node file = make(COWFS_ROOT, "f", S_IFREG);

	set(COWFS_ROOT, NULL, (struct cowfs_policy){ HOUR, .keep = { [COWFS_KEEP_HOURLY] = 3 } });
	fixture_crash();
	cr_assert_eq(resize(file, 1), 0);
	cr_assert_not(pass(HOUR - 1));
	wall.tv_sec += 1000 * HOUR;
	cr_assert(pass(1));
	fixture_check();
	wall.tv_sec -= 2000 * HOUR;
	cr_assert_eq(resize(file, 2), 0);
	cr_assert(pass(HOUR));
	cr_assert_str_eq(census()->hours, "0 1001 -998");
}

Test(policy, a_full_disk_only_delays_it)
{
	cowfs_node file = make(COWFS_ROOT, "f", S_IFREG), big = make(COWFS_ROOT, "big", S_IFREG);
	uint64_t rest = fs->space.limit[SPACE_CHANGE];

	set(file, NULL, (struct cowfs_policy){ .every = 1 });
	cr_assert_eq(resize(file, 1), 0);
	fs->space.promised += rest;
	cr_assert_not(pass(1));
	cr_assert_eq(schedule_run(fs, now_ns), 0, "it does not keep trying");
	fs->space.promised -= rest;
	cr_assert_eq(resize(big, 1), 0);
	cr_assert(pass(1));
}

Test(policy, it_goes_with_its_subvolume)
{
	cowfs_node inner = subvolume_in(COWFS_ROOT, "inner");

	cr_assert_eq(cowfs_policy_set(fs, inner, NULL, &(struct cowfs_policy){ .every = 1 }), 0);
	cr_assert_eq(cowfs_subvolume_delete(fs, inner, COWFS_DELETE_CONTENTS), 0);
	cr_assert_not(pass(1));
	settled_blocks();
	cr_assert_eq(count_keys(TREE_SUBVOLUMES), 1);
}

static int put_stray(struct trans *trans, void *unused)
{
	struct {
		struct policy_value value;
		char path;
	} ON_DISK stray = { { .every = 1 }, '/' };

	return trans_put(trans, TREE_SUBVOLUMES, &BKEY(POLICY_POS(99, 5), KEY_POLICY, &stray));
}

Test(policy, fsck_drops_one_that_has_no_subvolume)
{
	struct cowfs_check_result result;

	set(COWFS_ROOT, NULL, (struct cowfs_policy){ .every = 1 });
	cr_assert_eq(trans_write(&fs->btree, 0, put_stray, NULL), 0);
	fixture_close();
	cr_assert_eq(
		fs_check_device(device, &(struct cowfs_check_options){ .repair = true }, &result),
		0);
	cr_assert_eq(result.repaired, 1);
	cr_assert_eq(fixture_open(false), 0);
	cr_assert_eq(count_keys(TREE_SUBVOLUMES), 2);
	cr_assert_eq(cowfs_policy_get(fs, COWFS_ROOT, NULL, &(struct cowfs_policy){ 0 }), 1);
}
