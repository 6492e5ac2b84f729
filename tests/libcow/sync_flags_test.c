/* The flags that make each change of a file or directory durable. */
#include <linux/falloc.h>

#include "tests/libcow/checkpoint_rig.h"
#include "tests/libcow/paths.h"

TestSuite(sync_flags, .init = fixture_start, .fini = fixture_finish, .timeout = 60);

static void set_flags(const char *path, uint32_t flags)
{
	struct cowfs_attr attr = { .flags = flags };

	cr_assert_eq(cowfs_setattr(fs, at(path), COWFS_SET_FLAGS, &attr), 0);
}

static bool survives_a_crash(void)
{
	struct sim_disk *left = sim_disk_flushed_only(disk); /* first, as a fingerprint syncs */
	uint64_t before = fingerprint("");

	switch_to_disk(left);
	assert_done(fixture_open(false));
	return fingerprint("") == before;
}

Test(sync_flags, every_change_of_a_file_is_durable)
{
	perform("write file text; write source other");
	fill(at("source"), 0, MIB, 1);
	cr_assert_eq(cowfs_sync(fs), 0);
	set_flags("file", COWFS_SYNC);
	cr_assert(survives_a_crash());

	cowfs_node file = at("file");

	fill(file, 3, 9000, 2);
	cr_assert(survives_a_crash());
	for (uint64_t shift = 0; shift < 2; shift++) {
		cr_assert_eq(cowfs_copy_range(fs, at("source"), 0, file, shift, MIB), MIB);
		cr_assert(survives_a_crash());
	}
	cr_assert_eq(cowfs_fallocate(fs, file, FALLOC_FL_ZERO_RANGE, 10, 9000), 0);
	cr_assert(survives_a_crash());
	cr_assert_eq(resize(file, 5000), 0);
	cr_assert(survives_a_crash());
	cr_assert_eq(cowfs_setxattr(fs, file, "user.a", "b", 1, 0), 0);
	cr_assert(survives_a_crash());
	fill(at("source"), 0, 10, 3);
	cr_assert(!survives_a_crash(), "other files do not pay for it");
}

Test(sync_flags, every_change_of_a_directory_is_durable)
{
	static const char *const changes[] = { "mkdir d/sub",	"mkdir d/sub/heir", "ln a d/link",
					       "mv d/link out", "mv out d/in",	    "rm d/in" };

	perform("mkdir d; write a text");
	set_flags("d", COWFS_SYNC_NAMES);
	cr_assert_eq(cowfs_sync(fs), 0);
	for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
		perform(changes[i]);
		cr_assert(survives_a_crash(), "%s", changes[i]);
	}
	perform("mkdir plain");
	cr_assert(!survives_a_crash());
}

Test(sync_flags, a_write_that_is_not_durable_fails)
{
	perform("write file text");
	set_flags("file", COWFS_SYNC);
	sim_disk_fail(disk, SIM_FLUSH, 0, SIM_FAIL_ONCE);
	cr_assert_eq(cowfs_write(fs, at("file"), "new", 3, 0), -EIO);
}
