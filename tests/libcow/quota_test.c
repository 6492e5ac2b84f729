#include <linux/falloc.h>

#include "libcow/check/check.h"
#include "libcow/quota/usage.h"
#include "tests/libcow/paths.h"
#include "tests/libcow/views.h"

#define BLOCKS(count) ((uint64_t)(count)*COWFS_BLOCK_SIZE)

TestSuite(quota, .init = fixture_start, .fini = fixture_finish);

static const uint8_t bytes[BLOCKS(128)] = { 1 };

static void limit(cowfs_node root, uint64_t blocks, uint64_t inodes)
{
	cr_assert_eq(cowfs_quota_set(fs, root, COWFS_QUOTA_SUBVOLUME, 0, BLOCKS(blocks), inodes),
		     0);
}

static int take_first(void *first, const struct cowfs_quota *quota)
{
	*(struct cowfs_quota *)first = *quota;
	return 1;
}

/* As the limit has it, without flushing anything. */
static void assert_used(cowfs_node root, uint64_t blocks, uint64_t inodes)
{
	struct cowfs_quota quota;

	cr_assert_eq(cowfs_quota_list(fs, root, true, take_first, &quota), 1);
	cr_assert_eq(quota.bytes, BLOCKS(blocks), "%d blocks", (int)(quota.bytes / BLOCKS(1)));
	cr_assert_eq(quota.inodes, inodes, "%d inodes", (int)quota.inodes);
}

static ssize_t put(cowfs_node file, uint64_t first, uint64_t blocks)
{
	ssize_t written = cowfs_write(fs, file, bytes, BLOCKS(blocks), BLOCKS(first));

	return written < 0 ? written : written / COWFS_BLOCK_SIZE;
}

static int try_create(cowfs_node dir, const char *name, uint32_t uid)
{
	return cowfs_create(fs, dir, name, &(struct cowfs_new_file){ S_IFREG, .uid = uid }, NULL);
}

static int give(cowfs_node file, uint32_t uid)
{
	return cowfs_setattr(fs, file, COWFS_SET_UID, &(struct cowfs_attr){ .uid = uid });
}

Test(quota, the_write_is_refused_before_anything_is_flushed)
{
	cowfs_node a = make(COWFS_ROOT, "a", S_IFREG), b = make(COWFS_ROOT, "b", S_IFREG);

	limit(COWFS_ROOT, 100, 0);
	cr_assert_eq(put(a, 0, 70), 70);
	cr_assert_eq(put(b, 1000, 70), 30);
	cr_assert_eq(put(a, 70, 1), -EDQUOT);
	cr_assert_eq(put(a, 0, 70), 70, "what is dirty is not charged twice");
	assert_used(COWFS_ROOT, 100, 3);
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, "b"), 0);
	assert_used(COWFS_ROOT, 70, 2);
	cr_assert_eq(cowfs_sync(fs), 0);
	assert_used(COWFS_ROOT, 70, 2);
	fixture_crash();
	cr_assert_eq(put(a, 60, 50), 40);
	fixture_check();
}

Test(quota, far_above_the_limit_all_but_growing_works)
{
	cowfs_node file = file_in(COWFS_ROOT, "file", 50, 1);

	perform("write x x; write y y; snapshot . s");
	limit(COWFS_ROOT, 1, 1);
	assert_used(COWFS_ROOT, 52, 4);
	cr_assert_eq(put(file, 0, 50), 50);
	cr_assert_eq(put(file, 50, 1), -EDQUOT);
	cr_assert_eq(try_create(COWFS_ROOT, "new", 0), -EDQUOT);
	cr_assert_eq(cowfs_fallocate(fs, file, FALLOC_FL_ZERO_RANGE, 0, BLOCKS(51)), -EDQUOT);
	cr_assert_eq(cowfs_copy_range(fs, at("s:file"), 0, file, BLOCKS(50), BLOCKS(9)), -EDQUOT);
	cr_assert_eq(cowfs_copy_range(fs, at("s:file"), 0, file, 0, BLOCKS(9)), BLOCKS(9));
	cr_assert(holds(file, 0, BLOCKS(9), 1));
	cr_assert_eq(resize(file, BLOCKS(10)), 0);
	perform("mv x y; ln y z; rm y; rm z");
	assert_used(COWFS_ROOT, 10, 2);
	limit(COWFS_ROOT, 0, 0);
	cr_assert_eq(put(file, 50, 1), 1);
	cr_assert_eq(count_keys(TREE_QUOTAS), 0);
	fixture_check();
}

Test(quota, a_user_is_charged_across_nested_subvolumes_and_by_chown)
{
	cowfs_node inner = subvolume_in(COWFS_ROOT, "inner");
	cowfs_node a = make(COWFS_ROOT, "a", S_IFREG), b = make(inner, "b", S_IFREG);

	cr_assert_eq(cowfs_quota_set(fs, COWFS_ROOT, COWFS_QUOTA_USER, 7, BLOCKS(10), 2), 0);
	cr_assert_eq(give(a, 7) ?: put(a, 0, 6), 6);
	cr_assert_eq(put(b, 0, 5), 5);
	cr_assert_eq(give(b, 7), -EDQUOT);
	cr_assert_eq(resize(b, BLOCKS(4)) ?: give(b, 7), 0);
	assert_used(COWFS_ROOT, 10, 2);
	cr_assert_eq(try_create(inner, "c", 7), -EDQUOT);
	cr_assert_eq(try_create(inner, "c", 8), 0);
	cr_assert_eq(cowfs_quota_set(fs, COWFS_ROOT, COWFS_QUOTA_USER, 7, COWFS_QUOTA_KEEP, 0), 0);
	cr_assert_eq(try_create(inner, "d", 7), 0);
	cr_assert_eq(put(b, 4, 1), -EDQUOT);
	fixture_check();
}

Test(quota, a_tree_that_does_not_fit_cannot_be_cloned_or_moved_in)
{
	cowfs_node home = subvolume_in(COWFS_ROOT, "home"), big = subvolume_in(COWFS_ROOT, "big");
	cowfs_node part = make(big, "part", S_IFDIR), file = file_in(big, "file", 20, 1);

	file_in(part, "small", 4, 1);
	perform("ln big/part/small big/part/again; ln big/part/small big/outside");
	limit(home, 10, 0);
	cr_assert_eq(cowfs_clone(fs, big, home, "all", NULL), -EDQUOT);
	cr_assert_eq(cowfs_clone_file(fs, file, home, "file",
				      &(struct cowfs_new_file){ .mode = S_IFREG }, NULL),
		     -EDQUOT);
	cr_assert_eq(cowfs_rename(fs, COWFS_ROOT, "big", home, "big", 0), -EDQUOT);
	assert_used(home, 0, 1);
	perform("clone big/part home/one; clone home/one home/two; mv home/two home/one/two");
	assert_used(home, 8, 7);
	cr_assert_eq(cowfs_clone(fs, part, at("home/one"), "three", NULL), -EDQUOT);
	perform("mv home/one/two two");
	assert_used(home, 4, 4);
	cr_assert_eq(cowfs_subvolume_delete(fs, home, COWFS_DELETE_CONTENTS | COWFS_DELETE_NESTED),
		     0);
	settled_blocks();
	cr_assert_eq(count_keys(TREE_SUBVOLUMES), 3, "its limit has gone with it");
}

Test(quota, usage_follows_going_back_but_the_limit_does_not)
{
	file_in(COWFS_ROOT, "old", 20, 1);
	perform("snapshot . uncounted");
	limit(COWFS_ROOT, 100, 0);
	file_in(COWFS_ROOT, "new", 30, 1);
	perform("snapshot . counted; rm old; rm new");
	limit(COWFS_ROOT, 25, 0);
	cr_assert_eq(cowfs_rollback(fs, COWFS_ROOT, "counted", NULL, NULL), -EDQUOT);
	cr_assert_eq(cowfs_restore(fs, at("counted:new"), COWFS_ROOT,
				   &(struct cowfs_restore_options){ .rest = "new" }, NULL),
		     -EDQUOT);
	assert_listing(".", "");
	cr_assert_eq(cowfs_rollback(fs, COWFS_ROOT, "uncounted", NULL, NULL), 0);
	assert_used(COWFS_ROOT, 20, 2);
	cr_assert_eq(cowfs_purge(fs, at("old"), NULL, NULL), 0);
	assert_used(COWFS_ROOT, 0, 1);
	limit(COWFS_ROOT, 30, 0);
	cr_assert_eq(cowfs_rollback(fs, COWFS_ROOT, "counted", NULL, NULL), 0);
	assert_used(COWFS_ROOT, 30, 2);
	fixture_check();
}

static int miscount_in_trans(struct trans *trans, void *owner)
{
	return usage_put(trans, &view_table_slot(&fs->views, 0)->writer, *(uint64_t *)owner,
			 (struct usage_value){ 99, 1 });
}

static void note_kind(void *found, const char *kind, const char *message)
{
	cr_assert_str_eq(kind, "quota", "%s", message);
}

/* The wrong count is only in a snapshot, from where a rollback would bring it back. */
Test(quota, fsck_finds_a_wrong_count_and_has_it_made_anew)
{
	uint64_t owner = owner_of(0, 5);
	struct cowfs_check_result result;

	file_in(COWFS_ROOT, "file", 3, 1);
	limit(COWFS_ROOT, 10, 0);
	perform("snapshot . right");
	cr_assert_eq(trans_write(&fs->btree, 0, miscount_in_trans, &owner), 0);
	perform("snapshot . wrong");
	cr_assert_eq(cowfs_rollback(fs, COWFS_ROOT, "right", NULL, NULL), 0);
	fixture_close();
	cr_assert_eq(fs_check_device(
			     device,
			     &(struct cowfs_check_options){ .repair = true, .problem = note_kind },
			     &result),
		     0);
	cr_assert(result.problems == 1 && result.repaired == 1);
	cr_assert_eq(fixture_open(false), 0);
	cr_assert_eq(cowfs_rollback(fs, COWFS_ROOT, "wrong", NULL, NULL), 0);
	assert_used(COWFS_ROOT, 3, 2);
	fixture_check();
}
