/* Adding, removing, replacing, resizing and balancing. */
#include "libcow/checkpoint/checkpoint.h"
#include "tests/libcow/reshape_rig.h"
#include "tests/support/require.h"
#include "tests/support/test_key.h"

TestSuite(reshape, .fini = fixture_finish, .timeout = 60);

#define ONE_COPY ((struct cowfs_format_options){ 0 })

#define assert_refused(call, error, saying)                                                        \
	do {                                                                                       \
		cr_assert_eq(call, error);                                                         \
		cr_assert(strstr(error_message(error), saying), "%s", error_message(error));       \
	} while (0)

/* All is there, also without any `losses` devices, and fsck agrees. */
static void assert_whole(unsigned devices, unsigned losses)
{
	rig_verify();
	cr_assert_eq(status_now().devices, devices);
	cr_assert_not(status_now().degraded);
	cr_assert_eq(status_now().may_fail, (int)losses);
	fixture_each_loss(losses, rig_verify);
	rig_check();
	rig_verify();
}

static int resize_part(unsigned part, uint64_t mib)
{
	return cowfs_device_resize(fs, part_name(part), mib * MIB, &plainly);
}

static int64_t mirrored_blocks(void)
{
	return fs->btree.counters[COUNTER_REDUNDANT_BLOCKS];
}

static int64_t data_blocks(void)
{
	return fs->btree.counters[COUNTER_DATA_BLOCKS];
}

Test(reshape, a_second_device_gives_space_and_a_copy_of_the_metadata)
{
	rig_start(1, SIZES(64, 64), ONE_COPY);
	rig_populate(1);

	uint64_t size = status_now().size;

	REQUIRE_OK(add_part(NULL, 1, &plainly));
	cr_assert_eq(status_now().size, 2 * size);
	cr_assert_eq(pool_metadata_margin(&fs->pool), 1);
	fill(make(COWFS_ROOT, "more", S_IFREG | 0644), 0, size, 'm');
	rig_remember();
	assert_whole(2, 0);
}

Test(reshape, an_encrypted_filesystem_moves_to_another_device_and_back)
{
	rig_start(1, SIZES(64, 80), test_encrypted_if(true, ONE_COPY));
	rig_populate(2);
	REQUIRE_OK(add_part(part_name(0), 1, &plainly));
	rig_verify();
	cr_assert_null(status_of(0).path);
	/* No force is needed, as its superblocks were erased. */
	REQUIRE_OK(add_part(part_name(1), 0, &plainly));
	assert_whole(1, 0);
}

Test(reshape, any_device_can_be_removed_and_the_copies_stay)
{
	rig_start(4, SIZES(64, 64, 64, 64), WITH_REPLICAS(2));
	rig_populate(4);
	REQUIRE_OK(remove_part(0));
	assert_whole(3, 1);
	REQUIRE_OK(remove_part(3));
	assert_whole(2, 1);
}

Test(reshape, a_mirror_comes_down_to_one_device_once_its_replicas_are_lowered)
{
	rig_start(2, SIZES(64, 64), WITH_REPLICAS(2));
	rig_populate(2);
	assert_refused(remove_part(0), -EINVAL, "/ would lose its redundancy");
	set_property("", "replicas", "1");
	assert_refused(remove_part(0), -EINVAL, "run cowfs balance first");
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	cr_assert_eq(mirrored_blocks(), 0);
	rig_remember();
	REQUIRE_OK(remove_part(0));
	assert_whole(1, 0);
	assert_refused(remove_part(1), -EINVAL, "only device");
}

Test(reshape, an_empty_directory_that_asks_for_more_copies_blocks_a_removal)
{
	rig_start(3, SIZES(64, 64, 64), ONE_COPY);
	perform("subvolume sub; mkdir sub/safe");
	set_property("sub/safe", "replicas", "3");
	perform("snapshot sub kept");
	assert_refused(remove_part(2), -EINVAL, "/sub/safe would lose");
	set_property("sub/safe", "replicas", NULL);
	REQUIRE_OK(remove_part(2));
	cr_assert_eq(status_now().metadata_replicas, 2);
	rig_check();
}

Test(reshape, what_would_not_fit_is_refused_before_anything_is_written)
{
	rig_start(3, SIZES(64, 64, 160), WITH_REPLICAS(2));
	rig_populate(50);

	uint64_t before = sim_disk_hash(disk);

	/* The sum would do, but the large one can take only one copy. */
	assert_refused(remove_part(0), -ENOSPC, "would not fit");
	assert_refused(remove_part(2), -ENOSPC, "would not fit");
	cr_assert_eq(sim_disk_hash(disk), before);
	cr_assert_gt(status_now().available, 20 * MIB);
}

/* Scenario 16 */
Test(reshape, a_lost_mirror_is_replaced_and_all_has_two_copies_again)
{
	for (unsigned lost = 0; lost < 2; lost++) {
		rig_start(2, SIZES(80, 80, lost ? 64 : 96), WITH_REPLICAS(2));
		rig_populate(2);
		fixture_reopen_without(4 | 1u << lost);
		fill(make(COWFS_ROOT, "alone", S_IFREG | 0644), 0, MIB + 5000, 'a');
		fixture_reopen_without(4 | 1u << lost);
		fill(at("alone"), 2 * MIB, 5000, 'b');
		rig_remember();
		REQUIRE_OK(add_part("missing", 2, &plainly));
		cr_assert_eq(mirrored_blocks(), data_blocks());
		assert_whole(2, 1);
		fixture_finish();
	}
}

Test(reshape, a_device_that_failed_is_removed_and_its_copies_are_made_elsewhere)
{
	rig_start(3, SIZES(64, 64, 64), WITH_REPLICAS(2));
	rig_populate(3);
	sim_disk_kill(disk, 1, 0);
	fill(at("small"), 0, MIB, 't');
	rig_remember();
	cr_assert_str_eq(status_of(0).state, "failed");
	REQUIRE_OK(remove_part(0));
	assert_whole(2, 1);
}

Test(reshape, a_missing_device_with_the_only_copy_of_something_is_kept)
{
	rig_start(2, SIZES(64, 64, 64), ONE_COPY);
	rig_populate(4);
	sim_disk_kill(disk, 2, 0);
	perform("mkdir after");
	REQUIRE_OK(cowfs_sync(fs));
	assert_refused(remove_part(1), -EINVAL, "no copy but on simulated part 1");
	assert_refused(add_part("missing", 2, &plainly), -EINVAL, "no copy but on");
}

Test(reshape, a_replacement_gets_what_the_old_device_held)
{
	rig_start(3, SIZES(64, 64, 64, 64), WITH_REPLICAS(2));
	rig_populate(24);

	uint64_t held = status_of(1).used;

	REQUIRE_OK(add_part(part_name(1), 3, &plainly));
	cr_assert_geq(status_of(3).used, held - 2 * MIB);
	assert_whole(3, 1);
}

Test(reshape, a_full_mirror_can_be_replaced)
{
	rig_start(2, SIZES(64, 64, 64), WITH_REPLICAS(2));
	rig_populate(1);

	cowfs_node file = make(COWFS_ROOT, "filler", S_IFREG | 0644);
	static const uint8_t bytes[200 * KIB] = { 1 };

	for (uint64_t offset = 0; cowfs_write(fs, file, bytes, sizeof(bytes), offset) > 0;)
		offset += sizeof(bytes);
	rig_remember();
	REQUIRE_OK(add_part(part_name(0), 2, &plainly));
	assert_whole(2, 1);
}

Test(reshape, shrinking_gathers_free_space_that_lies_only_in_dead_blocks)
{
	rig_start(1, SIZES(128, 64), ONE_COPY);

	cowfs_node file = make(COWFS_ROOT, "sieve", S_IFREG | 0644);

	fill(file, 0, 80 * MIB, 's');
	REQUIRE_OK(cowfs_sync(fs));
	assert_refused(resize_part(0, 64), -ENOSPC, "would not fit");
	for (uint64_t offset = 0; offset < 80 * MIB; offset += BUCKET_BYTES)
		REQUIRE_OK(cowfs_fallocate(fs, file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
					   offset, BUCKET_BYTES / 4 * 3));
	rig_populate(10);
	REQUIRE_OK(resize_part(0, 64));
	cr_assert_eq(status_of(0).size, 64 * MIB);
	assert_whole(1, 0);
	REQUIRE_OK(resize_part(0, 0));
	cr_assert_eq(status_of(0).size, 128 * MIB);
	fill(make(COWFS_ROOT, "more", S_IFREG | 0644), 0, 60 * MIB, 'm');
	rig_check();
	assert_refused(resize_part(0, 129), -ENOSPC, "enlarge it first");
	assert_refused(resize_part(0, 63), -EINVAL, "too small");
}

Test(reshape, balance_evens_out_devices_by_their_sizes)
{
	rig_start(2, SIZES(64, 64, 64, 110), WITH_REPLICAS(2));
	rig_populate(30);
	REQUIRE_OK(add_part(NULL, 2, &plainly));
	REQUIRE_OK(add_part(NULL, 3, &plainly));
	REQUIRE_OK(cowfs_balance(fs, &plainly));

	double first = (double)status_of(0).used / (double)fs->space.members[0].limit[0];

	for (unsigned part = 1; part < 4; part++)
		cr_assert_float_eq((double)status_of(part).used /
					   (double)fs->space.members[part].limit[0],
				   first, 0.06, "part %u", part);
	assert_whole(4, 1);
}

Test(reshape, balance_gives_files_and_their_snapshots_the_replicas_that_they_ask_for)
{
	rig_start(3, SIZES(64, 64, 64), ONE_COPY);
	rig_populate(2);
	set_property("", "replicas", "3");
	rig_remember();
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	cr_assert_eq(mirrored_blocks(), 2 * data_blocks());
	assert_whole(3, 2);

	/* Its twin shares its blocks, so those keep their copies. */
	set_property("", "replicas", "2");
	set_property("twin", "replicas", "3");
	rig_remember();
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	cr_assert_eq(mirrored_blocks(), data_blocks() + (int64_t)(MIB / BLOCK_BYTES));
	assert_whole(3, 1);
}

Test(reshape, balance_refuses_copies_that_would_not_fit)
{
	rig_start(2, SIZES(64, 64), ONE_COPY);
	rig_populate(50);
	set_property("", "replicas", "2");
	assert_refused(cowfs_balance(fs, &plainly), -ENOSPC, "would not fit");
	cr_assert_eq(mirrored_blocks(), 0);
}

static int spoil_home(void *arg, const struct bkey *key)
{
	uint64_t address = key->pos.offset * BUCKET_BYTES;

	sim_disk_poke(disk, "rot", 3,
		      sim_disk_parts(disk).start[address_member(address)] +
			      address_offset(address));
	return 0;
}

Test(reshape, the_only_good_copy_is_not_the_one_that_is_given_up)
{
	rig_start(2, SIZES(64, 64, 64), WITH_REPLICAS(2));
	rig_populate(1);
	REQUIRE_OK(btree_scan(&fs->btree, TREE_STRIPES, POS_MIN, POS_MAX, spoil_home, NULL));
	REQUIRE_OK(add_part(part_name(1), 2, &plainly));
	set_property("", "replicas", "1");
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	cr_assert_eq(mirrored_blocks(), 0);
	rig_check();
}

Test(reshape, a_checkpoint_blocks_what_moves_data_and_outlives_growth)
{
	rig_start(2, SIZES(96, 96, 64), ONE_COPY);
	REQUIRE_OK(resize_part(1, 64));
	rig_populate(1);
	REQUIRE_OK(cowfs_checkpoint_create(fs, NULL, NULL));
	assert_refused(remove_part(1), -EBUSY, "checkpoint");
	assert_refused(resize_part(0, 64), -EBUSY, "checkpoint");
	assert_refused(add_part(part_name(0), 2, &plainly), -EBUSY, "checkpoint");
	assert_refused(cowfs_balance(fs, &plainly), -EBUSY, "checkpoint");
	REQUIRE_OK(resize_part(1, 96));
	REQUIRE_OK(add_part(NULL, 2, &plainly));
	fill(at("small"), 0, 20 * MIB, 'l');
	rig_check();
	fixture_close();
	REQUIRE_OK(fs_rewind_device(device, &(struct cowfs_open_options){ 0 }, NULL, NULL));
	REQUIRE_OK(fixture_open(false));
	assert_whole(3, 0);
}

static int stop_halfway(void *arg, const char *phase, uint64_t done, uint64_t total)
{
	return !strcmp(phase, "moving data") && done > 0;
}

Test(reshape, a_replacement_that_is_stopped_leaves_both_and_can_go_on)
{
	rig_start(1, SIZES(64, 64), ONE_COPY);
	rig_populate(12);

	uint64_t size = status_now().size;

	cr_assert_eq(add_part("0", 1, &(struct cowfs_reshape_options){ .progress = stop_halfway }),
		     -ECANCELED);
	cr_assert_eq(status_now().size, 2 * size);
	cr_assert_str_eq(status_of(0).state, "online");
	assert_whole(2, 0);
	assert_refused(add_part(NULL, 1, &plainly), -EEXIST, "already part");
	REQUIRE_OK(add_part("0", 1, &plainly));
	assert_whole(1, 0);
}

static int kill_midway(void *arg, const char *phase, uint64_t done, uint64_t total)
{
	if (stop_halfway(arg, phase, done, total))
		sim_disk_kill(disk, 4, 0);
	return 0;
}

Test(reshape, a_removal_is_given_up_when_a_device_that_it_needs_fails)
{
	rig_start(3, SIZES(64, 64, 64), WITH_REPLICAS(2));
	rig_populate(24);
	assert_refused(cowfs_device_remove(
			       fs, "0", &(struct cowfs_reshape_options){ .progress = kill_midway }),
		       -EIO, "failed meanwhile");
	cr_assert_eq(status_now().devices, 3);
	rig_verify();
	fill(at("small"), 0, MIB, 't');
	REQUIRE_OK(cowfs_sync(fs));
}

static int use_midway(void *times, const char *phase, uint64_t done, uint64_t total)
{
	if (!stop_halfway(NULL, phase, done, total) || ++*(int *)times > 1)
		return 0;
	cr_assert_str_eq(status_now().reshaping, "replacing");
	cr_assert_str_eq(status_of(0).state, "leaving");
	assert_refused(cowfs_checkpoint_create(fs, NULL, NULL), -EBUSY, "being reshaped");
	fill(at("small"), 0, 8 * MIB, 'w');
	REQUIRE_OK(cowfs_sync(fs));
	return 0;
}

Test(reshape, the_room_that_will_be_left_can_be_written_during_a_replacement)
{
	int times = 0;

	rig_start(2, SIZES(64, 64, 64), WITH_REPLICAS(2));
	rig_populate(30);
	REQUIRE_OK(add_part(
		"0", 2, &(struct cowfs_reshape_options){ .progress = use_midway, .arg = &times }));
	cr_assert_gt(times, 0);
	cr_assert(holds(at("small"), 0, 8 * MIB, 'w'));
	rig_check();
}

/* With parity */

static void assert_overhead(double least, double most)
{
	double overhead = (double)mirrored_blocks() / (double)data_blocks();

	cr_assert(overhead >= least && overhead <= most, "%f", overhead);
}

Test(reshape, stripes_narrow_and_widen_with_the_devices)
{
	rig_start(5, SIZES(64, 64, 64, 64, 64), WITH_PARITY(1));
	rig_populate(16);
	REQUIRE_OK(cowfs_reclaim(fs, NULL, NULL));
	REQUIRE_OK(remove_part(1));
	REQUIRE_OK(remove_part(4));
	assert_overhead(0.5, 0.6);
	assert_whole(3, 1);
	REQUIRE_OK(add_part(NULL, 1, &plainly));
	REQUIRE_OK(add_part(NULL, 4, &plainly));
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	assert_overhead(0.25, 0.35);
	assert_whole(5, 1);
}

Test(reshape, a_lost_column_is_rebuilt_on_a_replacement_or_on_the_others)
{
	rig_start(5, SIZES(64, 64, 64, 64, 64, 64), WITH_PARITY(2));
	rig_populate(4);
	REQUIRE_OK(cowfs_reclaim(fs, NULL, NULL));
	fixture_reopen_without(1 << 5 | 1 << 1 | 1 << 3);
	REQUIRE_OK(add_part("missing", 5, &plainly));
	REQUIRE_OK(cowfs_device_remove(fs, "missing", &plainly));
	assert_whole(4, 2);
}

Test(reshape, balance_turns_replicas_into_parity_and_back)
{
	rig_start(5, SIZES(64, 64, 64, 64, 64), WITH_REPLICAS(2));
	rig_populate(12);
	set_property("", "parity", "2");
	rig_remember();
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	assert_overhead(2.0 / 3, 0.9);
	assert_whole(5, 2);
	set_property("", "parity", "1");
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	assert_overhead(0.25, 0.35);
	set_property("", "parity", "0");
	rig_remember();
	REQUIRE_OK(cowfs_balance(fs, &plainly));
	assert_overhead(1, 1);
	assert_whole(5, 1);
}

Test(reshape, narrower_stripes_that_would_not_fit_are_refused)
{
	rig_start(4, SIZES(64, 64, 64, 64), WITH_PARITY(1));
	rig_populate(96);
	REQUIRE_OK(cowfs_reclaim(fs, NULL, NULL));
	assert_refused(remove_part(0), -ENOSPC, "would not fit");
}
