/* One filesystem on several devices. */
#include "tests/libcow/fixture.h"

TestSuite(pool, .fini = fixture_finish, .timeout = 60);

static void file_is_whole(void)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_lookup(fs, COWFS_ROOT, "file", &attr), 0);
	cr_assert(holds(attr.node, 0, 3 * MIB, 'a'));
}

Test(pool, three_replicas_survive_any_two_losses)
{
	fixture_start_pool(4, WITH_REPLICAS(3));
	fill(make(COWFS_ROOT, "file", S_IFREG | 0644), 0, 3 * MIB, 'a');
	fixture_each_loss(2, file_is_whole);
	fixture_check();
	fixture_reopen_without(1);
	file_is_whole();
	fixture_check();
}
