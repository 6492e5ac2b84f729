/* Unfinished work excuses only the garbage that the reaper will come to. */
#include "tests/check/tamper.h"

static uint64_t file;

static void start(void)
{
	patient_format(256 * MIB);
	make("dir", S_IFDIR | 0755);
	file = inode_of(make("file", S_IFREG | 0644));
	write_at("file", 0, 4 * BLOCK_BYTES);
}

TestSuite(backlog, .init = start, .fini = patient_finish);

static uint64_t live_id(void)
{
	return key_from(TREE_SUBVOLUMES, VIEW_POS(0)).view.id;
}

static void queue(enum tree_id tree, struct bpos pos)
{
	struct change_value times = { 1 };
	struct key_copy sweep = { .tree = TREE_SWEEPS,
				  .pos = change_pos(tree, pos),
				  .type = KEY_SWEEP,
				  .size = sizeof(times) };

	memcpy(sweep.bytes, &times, sizeof(times));
	put(&sweep);
}

static void start_reaping(const char *name)
{
	struct key_copy victim = snapshot_named(name);

	victim.view.state = VIEW_REAPING;
	put(&victim);
}

/* Of an inode that never was, in the same range as the file's. */
static void put_idle_whiteout(uint64_t id)
{
	put_empty(TREE_INODES, POS(file + 10, 0, id), KEY_SNAPSHOT_WHITEOUT);
}

static void assert_one_leak(void)
{
	patient_crash();
	cr_assert_eq(cure("leak", 0)->result.problems, 1);
}

static void assert_left_to_reaper(void)
{
	patient_crash();
	assert_clean();
	patient_open(false);
	cr_assert_eq(cowfs_reclaim(fs, NULL, NULL), 0);
	patient_close();
	assert_clean();
}

Test(backlog, a_sweep_excuses_what_its_id_sees)
{
	snapshot("first");
	put_idle_whiteout(live_id());
	queue(TREE_INODES, POS(file, 0, live_id()));
	assert_left_to_reaper();
}

Test(backlog, a_sweep_excuses_nothing_on_another_branch)
{
	cr_assert_eq(cowfs_clone(fs, COWFS_ROOT, COWFS_ROOT, "clone", NULL), 0);
	put_idle_whiteout(live_id());
	queue(TREE_INODES, POS(file, 0, subvolume_at("clone").view.id));
	assert_one_leak();
}

Test(backlog, a_sweep_excuses_nothing_up_to_its_keeper)
{
	snapshot("first");
	put_idle_whiteout(live_id());
	snapshot("keeper");
	queue(TREE_INODES, POS(file, 0, live_id()));
	assert_one_leak();
}

Test(backlog, a_sweep_excuses_no_blocks_that_are_hidden_from_it)
{
	struct key_copy sweep;

	cr_assert_eq(cowfs_snapshot_create(fs, node_at("dir"), "beside", NULL), 0);
	write_at("file", 0, BLOCK_BYTES);
	while (try_key_from(TREE_SWEEPS, POS_MIN, &sweep))
		erase(sweep);
	queue(TREE_INODES, POS(file, 0, snapshot_named("beside").view.id));
	queue(TREE_EXTENTS, POS(file, 0, live_id()));
	assert_one_leak();
}

Test(backlog, a_victim_excuses_what_it_alone_saw)
{
	snapshot("victim");
	write_at("file", BLOCK_BYTES, BLOCK_BYTES);
	start_reaping("victim");
	assert_left_to_reaper();
}

Test(backlog, a_victim_excuses_nothing_newer)
{
	snapshot("victim");
	put_idle_whiteout(live_id());
	start_reaping("victim");
	assert_one_leak();
}

Test(backlog, a_victim_excuses_nothing_that_its_anchor_sees_too)
{
	snapshot("first");
	put_idle_whiteout(live_id());
	snapshot("victim");
	start_reaping("victim");
	assert_one_leak();
}
