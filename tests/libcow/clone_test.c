/* Clones and narrow snapshots: what they see, and what they keep from being freed. */
#include <stdlib.h>

#include "libcow/snapshot/draft.h"
#include "tests/libcow/views.h"

TestSuite(clone, .init = fixture_start, .fini = fixture_finish, .timeout = 120);

static void delete_subvolume(cowfs_node root)
{
	cr_assert_eq(cowfs_subvolume_delete(fs, root, COWFS_DELETE_CONTENTS), 0);
}

static void remove_file(cowfs_node dir, const char *name)
{
	cr_assert_eq(cowfs_unlink(fs, dir, name), 0);
}

static uint64_t freed_by(const cowfs_node *snapshots, size_t count)
{
	struct cowfs_space space;

	cr_assert_eq(cowfs_snapshot_frees(fs, snapshots, count, NULL, NULL, &space), 0);
	return space.data / BLOCK_BYTES;
}

Test(clone, frees_a_file_deleted_in_both_origin_and_clone)
{
	cowfs_node origin = subvolume_in(COWFS_ROOT, "origin");

	file_in(origin, "file", 100, 1);

	cowfs_node clone = clone_of(origin, "clone");

	remove_file(origin, "file");
	cr_assert_eq(settled_blocks(), 100);
	cr_assert(holds(node_under(clone, "file"), 0, 100 * BLOCK_BYTES, 1));
	remove_file(clone, "file");
	cr_assert_eq(settled_blocks(), 0);
	cr_assert_eq(count_keys(TREE_EXTENTS), 0);
	cr_assert_eq(count_keys(TREE_DIRENTS), 2);
}

Test(clone, frees_just_the_blocks_that_both_have_overwritten)
{
	cowfs_node file = file_in(COWFS_ROOT, "file", 64, 1);
	cowfs_node twin = node_under(clone_of(COWFS_ROOT, "clone"), "file");

	fill(file, 0, 30 * BLOCK_BYTES, 2);
	fill(twin, 20 * BLOCK_BYTES, 30 * BLOCK_BYTES, 3);
	cr_assert_eq(settled_blocks(), 64 + 60 - 10);
	cr_assert(holds(file, 30 * BLOCK_BYTES, 34 * BLOCK_BYTES, 1));
	cr_assert(holds(twin, 0, 20 * BLOCK_BYTES, 1));
	cr_assert(holds(twin, 20 * BLOCK_BYTES, 30 * BLOCK_BYTES, 3));
}

Test(clone, of_a_directory_outlives_its_origin_and_keeps_nothing_else)
{
	cowfs_node origin = subvolume_in(COWFS_ROOT, "origin"), dir = make(origin, "dir", S_IFDIR);
	cowfs_node linked = file_in(origin, "linked", 7, 1);

	file_in(origin, "outside", 100, 2);
	cr_assert_eq(cowfs_link(fs, linked, dir, "inside", NULL), 0);

	cowfs_node clone = clone_of(dir, "clone");
	char *path;

	delete_subvolume(origin);
	cr_assert_eq(settled_blocks(), 7);
	cr_assert_eq(attr_of(node_under(clone, "inside")).links, 1);
	cr_assert_eq(cowfs_path(fs, node_under(clone, "inside"), &path), 0);
	cr_assert_str_eq(path, "/clone/inside");
	free(path);
	remove_file(clone, "inside");
	cr_assert_eq(settled_blocks(), 0);
	cr_assert_eq(count_keys(TREE_LINKS), 0);
	delete_subvolume(clone);
	settled_blocks();
	cr_assert_eq(count_keys(TREE_INODES), 1);
	cr_assert_eq(count_keys(TREE_SNAPSHOTS), 1);
}

Test(clone, whiteouts_go_however_many_clones_have_them)
{
	cowfs_node origin = subvolume_in(COWFS_ROOT, "origin");

	file_in(origin, "file", 3, 1);
	for (int i = 0; i < 200; i++) {
		char name[16];

		snprintf(name, sizeof(name), "%d", i);
		remove_file(clone_of(origin, name), "file");
	}
	cr_assert_eq(settled_blocks(), 3);
	remove_file(origin, "file");
	cr_assert_eq(settled_blocks(), 0);
	cr_assert_eq(count_keys(TREE_EXTENTS), 0);
}

Test(clone, sees_through_a_long_chain_of_rollbacks)
{
	cowfs_node file = make(COWFS_ROOT, "file", S_IFREG), snapshots[150];

	for (size_t i = 0; i < ARRAY_SIZE(snapshots); i++) {
		struct draft draft;

		fill(file, i * BLOCK_BYTES, BLOCK_BYTES, (uint8_t)(i + 1));
		snapshots[i] = snapshot_of(COWFS_ROOT, NULL);
		fill(file, 0, (i + 1) * BLOCK_BYTES, 0xff);
		cr_assert_eq(draft_begin(&draft, fs, COWFS_ROOT, snapshots[i]), 0);
		cr_assert_eq(draft_publish(&draft, NULL), 0);
	}
	cr_assert_eq(settled_blocks(), (int64_t)ARRAY_SIZE(snapshots));
	for (size_t i = 0; i < ARRAY_SIZE(snapshots); i++) {
		cr_assert(holds(file, i * BLOCK_BYTES, BLOCK_BYTES, (uint8_t)(i + 1)));
		cr_assert_eq(attr_of(node_under(snapshots[i], "file")).size, (i + 1) * BLOCK_BYTES);
	}
}

Test(clone, a_narrow_snapshot_holds_no_space_outside)
{
	cowfs_node dir = make(COWFS_ROOT, "dir", S_IFDIR);
	cowfs_node outside = file_in(COWFS_ROOT, "outside", 100, 1);

	file_in(dir, "inside", 10, 2);

	cowfs_node narrow = snapshot_of(dir, "narrow");

	cr_assert_eq(cowfs_getattr(fs, narrow - dir + outside, NULL), -ENOENT);
	remove_file(COWFS_ROOT, "outside");
	remove_file(dir, "inside");
	cr_assert_eq(freed_by(&narrow, 1), 10);
	cr_assert_eq(settled_blocks(), 10);
	cr_assert(holds(node_under(narrow, "inside"), 0, 10 * BLOCK_BYTES, 2));
	cr_assert_eq(cowfs_snapshot_delete(fs, dir, "narrow"), 0);
	cr_assert_eq(settled_blocks(), 0);
}

Test(clone, what_moved_out_between_two_narrow_snapshots_goes_with_the_older)
{
	cowfs_node dir = make(COWFS_ROOT, "dir", S_IFDIR), sub = make(dir, "sub", S_IFDIR);

	file_in(sub, "file", 10, 1);
	snapshot_of(dir, "older");
	cr_assert_eq(cowfs_rename(fs, dir, "sub", COWFS_ROOT, "sub", 0), 0);
	snapshot_of(dir, "newer");
	remove_file(sub, "file");
	cr_assert_eq(settled_blocks(), 10);
	cr_assert_eq(cowfs_snapshot_delete(fs, dir, "older"), 0);
	cr_assert_eq(settled_blocks(), 0);
}

Test(clone, a_set_of_snapshots_frees_what_they_share)
{
	file_in(COWFS_ROOT, "both", 20, 1);

	cowfs_node snapshots[2] = { snapshot_of(COWFS_ROOT, "first") };

	file_in(COWFS_ROOT, "second", 3, 1);
	snapshots[1] = snapshot_of(COWFS_ROOT, "second");
	remove_file(COWFS_ROOT, "both");
	remove_file(COWFS_ROOT, "second");
	cr_assert_eq(freed_by(&snapshots[0], 1), 0);
	cr_assert_eq(freed_by(&snapshots[1], 1), 3);
	cr_assert_eq(freed_by(snapshots, 2), 23);
}

Test(clone, a_temporary_one_is_gone_after_a_crash)
{
	cowfs_node root;

	cr_assert_eq(cowfs_clone_temporary(fs, COWFS_ROOT, &root), 0);
	file_in(subvolume_in(root, "inner"), "file", 10, 1);
	snapshot_of(root, "kept");
	fixture_crash();
	cr_assert_eq(cowfs_getattr(fs, root, NULL), -ESTALE);
	cr_assert_eq(settled_blocks(), 0);
	cr_assert_eq(count_keys(TREE_SUBVOLUMES), 1);
}

Test(clone, a_rollback_reattaches_nested_subvolumes)
{
	struct draft draft;

	make(COWFS_ROOT, "a", S_IFREG);

	cowfs_node before = snapshot_of(COWFS_ROOT, "before");

	remove_file(COWFS_ROOT, "a");

	cowfs_node inner = subvolume_in(make(COWFS_ROOT, "a", S_IFDIR), "inner");

	cr_assert_eq(draft_begin(&draft, fs, COWFS_ROOT, before), 0);
	cr_assert_eq(
		draft_publish(&draft, &(struct draft_keep){ .node = COWFS_ROOT, .prefix = "old-" }),
		0);
	settled_blocks();
	cr_assert(S_ISREG(attr_of(node_under(COWFS_ROOT, "a")).mode));
	cr_assert_eq(node_under(COWFS_ROOT, "a-2/inner"), inner);
}

Test(clone, takes_over_the_snapshots_up_to_the_fork_when_promoted)
{
	cowfs_node origin = subvolume_in(COWFS_ROOT, "origin");

	file_in(origin, "file", 5, 1);
	snapshot_of(origin, "first");

	cowfs_node clone = clone_of(snapshot_of(origin, "fork"), "clone");

	snapshot_of(origin, "later");
	cr_assert_eq(cowfs_promote(fs, clone), 0);
	cr_assert_eq(cowfs_snapshot_find(fs, origin, "fork", NULL), -ENOENT);
	cr_assert_eq(cowfs_snapshot_find(fs, clone, "later", NULL), -ENOENT);
	delete_subvolume(origin);
	remove_file(clone, "file");
	cr_assert_eq(settled_blocks(), 5);
	cr_assert_eq(cowfs_snapshot_find(fs, clone, "first", NULL), 0);
	cr_assert_eq(cowfs_snapshot_find(fs, clone, "fork", NULL), 0);
}

Test(clone, placed_in_its_own_source_does_not_hold_its_own_name)
{
	file_in(COWFS_ROOT, "file", 1, 'a');

	cowfs_node clone = clone_of(COWFS_ROOT, "clone");

	cr_assert_neq(node_under(clone, "file"), 0);
	cr_assert_eq(node_under(clone, "clone"), 0);
	cr_assert_eq(node_under(COWFS_ROOT, "clone"), clone);
}

Test(clone, inherits_nothing_from_an_earlier_view_with_its_number_and_id)
{
	cowfs_node file = file_in(COWFS_ROOT, "file", 3, 1);
	struct draft draft;

	cr_assert_eq(draft_begin(&draft, fs, subvolume_in(COWFS_ROOT, "other"), 0), 0);
	cr_assert_eq(draft_discard(&draft, 0), 0);
	cr_assert_eq(cowfs_reclaim(fs, NULL, NULL), 0);
	/* As after that many automatic snapshots. */
	fs->views.next_serial += VIEW_NUMBERS - 1;

	cowfs_node clone = clone_of(COWFS_ROOT, "clone");

	cr_assert_eq(cowfs_view(clone), cowfs_view(draft.root));
	remove_file(clone, "file");
	cr_assert(holds(file, 0, 3 * BLOCK_BYTES, 1));
	cr_assert_eq(settled_blocks(), 3);
}
