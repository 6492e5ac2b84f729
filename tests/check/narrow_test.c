/* Damage in and around narrow views, and garbage among branches. */
#include <stdlib.h>

#include "tests/check/trial.h"

TestSuite(narrow, .init = trial_start_branched, .fini = trial_finish);

static uint64_t inode_at(const char *path)
{
	return item_at(&before, path)->inode;
}

static struct bpos name_pos(const char *dir, const char *name)
{
	return POS(inode_at(dir), name_hashed(fs, name, strlen(name)).hash, 0);
}

Test(narrow, each_view_has_its_own_lost_found_inside_what_it_covers)
{
	erase(seen_by(snapshot_named("old"), TREE_DIRENTS, name_pos(":/dir/sub", "deep")));
	cure_and_compare("orphan", "/sub/deep lost+found");
	assert_moved(":/dir/sub/deep", ":/lost+found/#");
	assert_moved("old:/dir/sub/deep", "old:/lost+found/#");
	assert_moved("narrow:/dir/sub/deep", "narrow:/dir/lost+found/#");
	assert_moved(":/part/sub/deep", ":/part/lost+found/#");
	assert_moved("piece:/part/sub/deep", "piece:/part/lost+found/#");
	assert_moved(":/fork/dir/sub/deep", ":/fork/lost+found/#");
	cr_assert_not(item_at(&after, ":/dir/lost+found") ||
		      item_at(&after, "several:/many/lost+found"));
}

Test(narrow, a_file_that_only_narrow_views_have_outlives_its_name)
{
	erase(seen_by(snapshot_named("narrow"), TREE_DIRENTS, name_pos(":/dir/sub", "brief")));
	cure_and_compare("orphan", "/brief lost+found");
	assert_moved("narrow:/dir/sub/brief", "narrow:/dir/lost+found/#");
	assert_moved(":/part/sub/brief", ":/part/lost+found/#");
	cr_assert_not(item_at(&after, ":/lost+found"));
}

Test(narrow, a_circle_of_directories_in_a_clone_is_no_garbage)
{
	uint64_t own = inode_at(":/part/own"),
		 inner = inode_of(make("part/own/inner", S_IFDIR | 0755));
	struct key_copy part = subvolume_at("part"),
			dir = seen_by(part, TREE_INODES, POS(own, 0, 0));
	struct key_copy root = key_of(TREE_INODES, "part");

	put_empty(TREE_DIRENTS, POS(root.pos.inode, name_pos(":/part", "own").offset, part.view.id),
		  KEY_SNAPSHOT_WHITEOUT);
	put_dirent(inner, "own", part.view.id, own, S_IFDIR);
	dir.inode.first_link = (struct link){ inner, name_pos(":/part", "own").offset };
	put(&dir);
	cure_and_compare("cycle", ":/part/own lost+found");
	assert_moved(":/part/own/file", ":/part/lost+found/#");
}

Test(narrow, a_key_that_only_a_narrow_view_needs_is_missed)
{
	uint64_t brief = inode_at("narrow:/dir/sub/brief");

	erase(seen_by(snapshot_named("narrow"), TREE_EXTENTS,
		      POS(brief, extent_offset(0, 0, 3), 0)));
	cure_and_compare("blocks", "/brief");
	cr_assert(said(verdict, "damaged narrow:/dir/sub/brief\n") &&
			  said(verdict, "damaged :/part/sub/brief\n") &&
			  said(verdict, "damaged piece:/part/sub/brief\n"),
		  "%s", verdict->log);
	cr_assert_eq(item_at(&after, "narrow:/dir/sub/brief")->blocks[0], UNREADABLE);
}

Test(narrow, the_root_of_a_snapshot_of_one_file_is_guessed)
{
	uint64_t file = make("alone", S_IFREG | 0644);

	write_at("alone", 0, 2 * BLOCK_BYTES);
	cr_assert_eq(cowfs_snapshot_create(fs, file, "alone", NULL), 0);
	remove_at("alone");
	trial_remember();
	erase(seen_by(snapshot_named("alone"), TREE_INODES, POS(file, 0, 0)));
	cure_and_compare("inode", "alone:");
	assert_moved("alone:/alone", "alone:/alone");
	cr_assert(said(verdict, "damaged alone:/alone\n"));
}

Test(narrow, a_deleted_snapshot_needs_no_root)
{
	uint64_t file = make("alone", S_IFREG | 0644);

	cr_assert_eq(cowfs_snapshot_create(fs, file, "alone", NULL), 0);
	remove_at("alone");
	erase(key_from(TREE_INODES, POS_FIRST(file, 0)));
	erase(key_from(TREE_INODES, POS_FIRST(file, 0)));
	cr_assert_eq(cowfs_snapshot_delete(fs, COWFS_ROOT, "alone"), 0);
	patient_crash();
	assert_clean();
}

Test(narrow, a_clone_counts_only_the_names_inside)
{
	struct key_copy file =
		seen_by(subvolume_at("part"), TREE_INODES, POS(inode_at(":/linked"), 0, 0));
	uint32_t links = file.inode.links++;

	cr_assert_eq(links, item_at(&before, ":/part/link6")->attr.links);
	put(&file);
	cure_and_compare("links", "");
	cr_assert_eq(item_at(&after, ":/part/link6")->attr.links, links);
	cr_assert_eq(item_at(&after, ":/linked")->attr.links,
		     item_at(&before, ":/linked")->attr.links);
}

Test(narrow, a_name_inside_needs_its_record)
{
	struct link link = { inode_at(":/dir"), name_pos(":/dir", "link6").offset };

	put_empty(TREE_LINKS,
		  POS(inode_at(":/linked"), link_offset(link), subvolume_at("part").view.id),
		  KEY_SNAPSHOT_WHITEOUT);
	cure_and_compare("links", "");
	remove_at("part/link6");
	patient_close();
	assert_clean();
}

Test(narrow, no_name_leads_into_another_family_or_to_a_root)
{
	put_dirent(inode_at(":/part"), "up", subvolume_at("part").view.id, ROOT_INODE, S_IFDIR);
	put_dirent(inode_at(":/home"), "over", subvolume_at("home").view.id, inode_at(":/plain"),
		   S_IFREG);
	cure_and_compare("dirent", "");
}

Test(narrow, the_date_of_a_name_is_corrected_before_the_reaper_relies_on_it)
{
	struct key_copy left = key_of(TREE_INODES, "left");

	left.inode.named_at = 0;
	put(&left);
	cure_and_compare("links", "");
	cr_assert_eq(key_of(TREE_INODES, "left").inode.named_at, left.pos.snapshot);
}

static void forget_sweeps(void)
{
	unsigned count = 0;

	for (struct key_copy key; try_key_from(TREE_SWEEPS, POS_MIN, &key); count++)
		erase(key);
	cr_assert_gt(count, 0);
}

Test(narrow, what_only_views_that_do_not_reach_it_see_is_a_leak_unless_it_is_queued)
{
	make("brief", S_IFREG | 0644);
	write_at("brief", 0, 4 * BLOCK_BYTES);
	cr_assert_eq(cowfs_snapshot_create(fs, node_at("dir"), "beside", NULL), 0);
	write_at("brief", 0, 3 * BLOCK_BYTES);
	trial_remember();
	patient_crash();
	assert_clean();
	patient_open(false);

	int64_t blocks = fs->btree.counters[COUNTER_DATA_BLOCKS];

	forget_sweeps();
	cure_and_compare("leak", "");
	cr_assert_eq(fs->btree.counters[COUNTER_DATA_BLOCKS], blocks - 3);
}

Test(narrow, what_all_branches_hide_is_a_leak_and_so_are_their_whiteouts)
{
	uint64_t file = inode_of(make("home/brief", S_IFREG | 0644));
	struct key_copy key;

	write_at("home/brief", 0, 4 * BLOCK_BYTES);
	cr_assert_eq(cowfs_clone(fs, node_at("home"), COWFS_ROOT, "second", NULL), 0);
	remove_at("home/brief");
	forget_sweeps();
	patient_close();
	assert_clean();
	patient_open(false);
	remove_at("second/brief");
	forget_sweeps();
	trial_remember();
	cure_and_compare("leak", "");
	for (enum tree_id tree = TREE_EXTENTS; tree <= TREE_INODES; tree++)
		cr_assert(!try_key_from(tree, POS_FIRST(file, 0), &key) || key.pos.inode != file);
}

Test(narrow, reaping_in_one_family_excuses_no_leak_in_another)
{
	struct key_copy victim = snapshot_named("several");

	victim.view.state = VIEW_REAPING;
	put(&victim);
	patient_close();
	assert_clean();
	trial_remember();
	patient_open(false);
	put_empty(TREE_XATTRS, POS(inode_at(":/home/notes"), 5, subvolume_at("home").view.id),
		  KEY_SNAPSHOT_WHITEOUT);
	cure_and_compare("leak", "");
	cr_assert_eq(verdict->result.problems, 1);
}

Test(narrow, damaged_files_are_named_by_their_full_paths)
{
	struct key_copy data = key_of(TREE_EXTENTS, "home/inner/data");

	smash(data.extent.pointer.block * BLOCK_BYTES);
	smash(key_from(TREE_EXTENTS,
		       POS(inode_at(":/big"), extent_offset(0, 0, 1),
			   snapshot_named("single").view.id))
		      .extent.pointer.block *
	      BLOCK_BYTES);
	verdict = cure("data", FSCK_DATA);
	after = inventory_take();
	for (const struct item *old = before.items; old < before.items + before.count; old++)
		cr_assert_eq(!item_same(old, item_at(&after, old->path)),
			     said(verdict, "damaged %s\n", old->path), "%s:%s", old->path,
			     verdict->log);
	cr_assert(said(verdict, "damaged deep:/home/inner/data\n") &&
		  said(verdict, "damaged single:/big\n"));
}

Test(narrow, every_clone_is_named_however_many_there_are)
{
	char name[] = "a";

	for (; name[0] <= 'z'; name[0]++)
		cr_assert_eq(cowfs_clone(fs, node_at("home"), node_at("dir"), name, NULL), 0);
	erase(key_of(TREE_EXTENTS, "home/later"));
	verdict = cure("blocks", 0);
	for (name[0] = 'a'; name[0] <= 'z'; name[0]++)
		cr_assert(said(verdict, "damaged :/dir/%s/later\n", name));
}
