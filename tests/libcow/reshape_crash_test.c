/* The power is cut throughout each change of shape. What is left must open, and finish the job. */
#include <stdlib.h>

#include "tests/libcow/reshape_rig.h"
#include "tests/support/require.h"

TestSuite(reshape_crash, .fini = fixture_finish, .timeout = 600);

static ARRAY(struct sim_disk *) cuts;
static unsigned resumed;

static void cut_before_flush(struct sim_disk *live, enum sim_op op, uint64_t offset, size_t length,
			     void *arg)
{
	uint64_t seed = cuts.count;

	if (op == SIM_FLUSH && array_push(&cuts, sim_disk_power_cut(live, seed)))
		abort();
}

/* All parts are given but the lost ones, be they members or not. */
static void recover(struct sim_disk *left, uint32_t lost, void (*finish)(void))
{
	switch_to_disk(left);
	sim_disk_plug(disk, lost | 1u << SIM_PARTS_MAX, 0);

	int ret = fixture_open(false);

	cr_assert_eq(ret, 0, "%s", error_message(ret));
	cr_assert(lost || fs->pool.listed == fs->pool.active);
	resumed += fs->pool.roster.job.kind != JOB_NONE || fs->pool.active != fs->pool.current;
	rig_verify();
	REQUIRE_OK(cowfs_reclaim(fs, NULL, NULL));
	cr_assert_eq(fs->pool.roster.job.kind, JOB_NONE);
	plug_members();
	finish();
	rig_check();
	rig_verify();
}

/* `change` is run again after each cut, and does what is still to do. */
static void cut_throughout(uint32_t lost, void (*change)(void))
{
	size_t step = getenv("FULL") ? 1 : 5;

	sim_disk_set_hook(disk, cut_before_flush, NULL);
	change();
	sim_disk_set_hook(disk, NULL, NULL);
	for (size_t i = 0; i < cuts.count; i++) {
		if (i % step)
			sim_disk_free(cuts.items[i]);
		else
			recover(cuts.items[i], lost, change);
	}
	free(cuts.items);
	cr_assert_gt(resumed, 0);
}

static void replace_first_by_last(void)
{
	unsigned last = sim_disk_parts(disk).count - 1;
	bool is_new = !status_of(last).path;

	/* One that was cut off while it got its first superblock may be hard to recognise. */
	if (is_new)
		REQUIRE_OK(add_part("0", last, &(struct cowfs_reshape_options){ .force = true }));
	cr_assert_null(status_of(0).path);
	cr_assert_eq(status_now().devices, last);
	cr_assert_not(status_now().degraded);
	cr_assert_eq(status_now().may_fail, (int)status_now().replicas - 1);
	if (status_now().may_fail)
		fixture_each_loss(1, rig_verify);
}

Test(reshape_crash, replacing_the_only_device)
{
	rig_start(1, SIZES(64, 64), (struct cowfs_format_options){ 0 });
	rig_populate(1);
	cut_throughout(0, replace_first_by_last);
}

Test(reshape_crash, replacing_a_mirror)
{
	rig_start(2, SIZES(64, 64, 64), WITH_REPLICAS(2));
	rig_populate(1);
	cut_throughout(0, replace_first_by_last);
}

Test(reshape_crash, replacing_a_missing_mirror)
{
	rig_start(2, SIZES(64, 64, 64), WITH_REPLICAS(2));
	rig_populate(1);
	fixture_reopen_without(1 | 4);
	cut_throughout(1, replace_first_by_last);
}

static void shrink_and_grow(void)
{
	REQUIRE_OK(cowfs_device_resize(fs, "0", 64 * MIB, &plainly));
	REQUIRE_OK(cowfs_device_resize(fs, "0", 70 * MIB, &plainly));
}

Test(reshape_crash, resizing)
{
	rig_start(2, SIZES(96, 96), WITH_REPLICAS(2));

	cowfs_node filler = make(COWFS_ROOT, "filler", S_IFREG | 0644);

	fill(filler, 0, 60 * MIB, 'f');
	REQUIRE_OK(cowfs_sync(fs));
	fill(make(COWFS_ROOT, "late", S_IFREG | 0644), 0, MIB, 'l');
	REQUIRE_OK(cowfs_sync(fs));
	REQUIRE_OK(resize(filler, 0));
	rig_populate(1);
	cut_throughout(0, shrink_and_grow);
}

static void balance_to_two_copies(void)
{
	if (!fs->btree.counters[COUNTER_REDUNDANT_BLOCKS])
		REQUIRE_OK(cowfs_balance(fs, &plainly));
	cr_assert_eq(status_now().may_fail, 1);
	fixture_each_loss(1, rig_verify);
}

Test(reshape_crash, balancing)
{
	rig_start(2, SIZES(64, 64), (struct cowfs_format_options){ 0 });
	rig_populate(1);
	set_property("", "replicas", "2");
	rig_remember();
	cut_throughout(0, balance_to_two_copies);
}

static void keep_what_is_flushed(struct sim_disk *live, enum sim_op op, uint64_t offset,
				 size_t length, void *arg)
{
	if (op == SIM_FLUSH && array_push(&cuts, sim_disk_flushed_only(live)))
		abort();
}

/* Whether the part has a superblock that says that it is on its way in or out. */
static bool is_in_transit(struct sim_disk *cut, unsigned part)
{
	struct device *alone = sim_disk_open_part(cut, part, true);
	struct superblock found = { 0 };
	bool in_transit =
		!superblock_read(&found, alone, false) && super_is_in_transit(found.super);

	superblock_free(&found);
	device_close(alone);
	return in_transit;
}

Test(reshape_crash, a_device_that_was_on_its_way_in_or_out_is_passed_over)
{
	unsigned passed_over[2] = { 0 };

	rig_start(1, SIZES(64, 64), (struct cowfs_format_options){ 0 });
	rig_populate(1);
	sim_disk_set_hook(disk, keep_what_is_flushed, NULL);
	REQUIRE_OK(add_part("0", 1, &plainly));
	sim_disk_set_hook(disk, NULL, NULL);
	for (size_t i = 0; i < cuts.count; i++) {
		bool joins = is_in_transit(cuts.items[i], 1);

		if (!joins && !is_in_transit(cuts.items[i], 0)) {
			sim_disk_free(cuts.items[i]);
			continue;
		}
		switch_to_disk(cuts.items[i]);
		sim_disk_plug(disk, 0, 0);
		REQUIRE_OK(fixture_open(false));
		if (status_now().devices == 1 && !passed_over[joins]++ && joins)
			REQUIRE_OK(add_part(NULL, 1, &plainly));
		rig_verify();
	}
	free(cuts.items);
	cr_assert(passed_over[0] && passed_over[1]);
}
