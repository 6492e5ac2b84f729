/* Parity on a filesystem that is full, and beside the other users of buckets. */
#include "tests/libcow/checkpoint_rig.h"
#include "tests/libcow/stripe_rig.h"
#include "tests/support/rng.h"

TestSuite(stripe_space, .fini = fixture_finish, .timeout = 120);

/* Returns how much was written. The lack of space must show in a write, and in no sync. */
static uint64_t fill_up(const char *name)
{
	uint64_t size = 0;
	int ret;

	while (!(ret = try_put(name, size, BUCKET_BYTES)))
		size += BUCKET_BYTES;
	cr_assert_eq(ret, -ENOSPC, "%s", error_message(ret));
	cr_assert_eq(cowfs_sync(fs), 0);
	return size;
}

static uint64_t fill_as_promised(void)
{
	uint64_t promised = status_now().available, size = fill_up("file");

	cr_assert_geq(size, promised * 97 / 100, "%ju of %ju", (uintmax_t)size,
		      (uintmax_t)promised);
	cr_assert_leq(size, promised * 103 / 100);
	cr_assert_lt(status_now().available, 2 * MIB);
	cr_assert_eq(status_now().may_fail, (int)status_now().parity);
	return size;
}

/* On devices this small, a few new nodes use up the share for overwrites, so some is left free. */
static void overwrite_at_random(uint64_t size)
{
	struct rng rng = rng_for_test(0);

	assert_done(resize(node_named("file"), size));
	for (unsigned i = 0; i < 160; i++)
		put("file", rng_below(&rng, size / BUCKET_BYTES) * BUCKET_BYTES, BUCKET_BYTES);
	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_gt(fs->cleaner.buckets_cleaned, 0);
	cr_assert(is_whole("file", 0, size));
}

Test(stripe_space, a_nearly_full_filesystem_takes_overwrites_and_keeps_its_parity)
{
	fixture_start_pool(4, WITH_PARITY(2));
	overwrite_at_random(fill_as_promised() - 2 * MIB);
	cr_assert_eq(status_now().may_fail, 2);
}

Test(stripe_space, a_nearly_full_filesystem_takes_overwrites_without_a_device)
{
	fixture_start_pool(3, WITH_PARITY(1));

	uint64_t size = fill_as_promised();

	fixture_reopen_without(1);
	overwrite_at_random(size - 6 * MIB);
}

Test(stripe_space, devices_of_different_sizes_hold_what_df_says)
{
	uint64_t sizes[] = { 64 * MIB, 80 * MIB, 96 * MIB };

	fixture_start_on(sim_disk_new_split(sizes, ARRAY_SIZE(sizes)), WITH_PARITY(1));
	cr_assert_gt(fill_as_promised(), 96 * MIB);
}

static void six_buckets_are_whole(void)
{
	cr_assert(is_whole("file", 0, 6 * BUCKET_BYTES));
}

Test(stripe_space, a_rewind_brings_back_stripes_with_their_parity)
{
	fixture_start_pool(4, WITH_PARITY(1));
	put("file", 0, 7 * BUCKET_BYTES);
	assert_done(cowfs_checkpoint_create(fs, NULL, NULL));
	punch("file", BUCKET_BYTES, 6 * BUCKET_BYTES);
	put("other", 0, 12 * BUCKET_BYTES);
	reclaim();

	uint64_t used = status_now().used;

	fixture_check();
	cr_assert_eq(status_now().used, used);
	close_and_rewind();
	fixture_each_loss(1, six_buckets_are_whole);
	fixture_check();
}

static void set(cowfs_node node, const char *name, const char *value)
{
	assert_done(cowfs_property_set(fs, node, &(struct cowfs_setting){ name, value }, 1, 0));
}

Test(stripe_space, a_file_has_its_own_parity_and_the_metadata_follows)
{
	fixture_start_pool(5, (struct cowfs_format_options){ 0 });
	set(node_named("file"), "parity", "2");
	set(node_named("less"), "parity", "1");
	put("file", 0, 6 * BUCKET_BYTES);
	put("less", 0, 4 * BUCKET_BYTES);
	put("plain", 0, BUCKET_BYTES);
	reclaim();
	cr_assert_eq(raw_bytes(), (10 + 5 + 1) * BUCKET_BYTES);
	fixture_each_loss(2, six_buckets_are_whole);
	fixture_check();
}

Test(stripe_space, nocow_never_writes_into_a_stripe)
{
	unsigned problems;

	fixture_start_pool(4, WITH_PARITY(1));
	put("file", 0, 7 * BUCKET_BYTES);
	reclaim();
	set(node_named("file"), "parity", "0");
	set(node_named("file"), "nocow", "inplace");
	for (unsigned bucket = 0; bucket < 6; bucket++)
		fill(node_named("file"), bucket * BUCKET_BYTES, BLOCK_BYTES, 'n');
	scrub_all(&problems);
	cr_assert_eq(problems, 0);
	cr_assert_eq(first_stripe().value.live, 3 * (BUCKET_BLOCKS - 1));
	fixture_check();
}

Test(stripe_space, shared_and_compressed_data_is_striped_and_cleaned)
{
	fixture_start_pool(3, WITH_PARITY(1));
	set(node_named("packed"), "compression", "lz4");
	fill(node_named("packed"), 0, MIB, 'p');
	put("source", 0, BUCKET_BYTES);
	put("file", 0, 6 * BUCKET_BYTES + 63 * BLOCK_BYTES);
	cr_assert_eq(cowfs_copy_range(fs, node_named("file"), 0, node_named("copy"), 0, MIB), MIB);
	assert_done(cowfs_snapshot_create(fs, COWFS_ROOT, "s", &(struct cowfs_snapshot){ 0 }));
	reclaim();
	cr_assert_geq(count_stripe_keys(KEY_STRIPE), 3);
	while (count_stripe_keys(KEY_STRIPE)) {
		struct stripe stripe = first_stripe();
		bool stuck;

		assert_done(stripe_dissolve(fs, stripe_id(&stripe.value), &stuck));
		cr_assert(!stuck);
	}
	reclaim();
	fixture_each_loss(1, six_buckets_are_whole);
	fixture_reopen_without(1);
	cr_assert(holds(node_named("packed"), 0, MIB, 'p'));
	fixture_check();
}
