/* Purging. The harness tries random trees; these are the cases with a name. */
#include <stdio.h>

#include "libcow/check/check.h"
#include "tests/libcow/paths.h"

TestSuite(purge, .init = fixture_start, .fini = fixture_finish, .timeout = 120);

static struct cowfs_purge_result result;
static bool everywhere;

static int try_purge(const char *path)
{
	return cowfs_purge(fs, COWFS_ROOT,
			   &(struct cowfs_purge_options){ .rest = path, .everywhere = everywhere },
			   &result);
}

static void purge(const char *path)
{
	int ret = try_purge(path);

	cr_assert_eq(ret, 0, "%s", cowfs_error_message(ret));
	cr_assert_eq(count_keys(TREE_PURGE), 0);
	fixture_check();
}

Test(purge, takes_every_file_that_had_the_path_under_every_name)
{
	perform("write early one; write keep k; snapshot . a; mv early secret; ln secret alias;"
		"snapshot . b; write new two; mv new secret; snapshot . c; rm secret; snapshot . d");
	everywhere = true;
	purge("secret");
	cr_assert(result.files == 2 && result.snapshots_changed == 4);
	for (const char *const *view = (const char *[]){ "", "a:", "b:", "c:", "d:", NULL }; *view;
	     view++)
		assert_listing(*view, "keep=k");
}

Test(purge, spares_what_was_moved_out_unless_told_otherwise)
{
	perform("mkdir d; write d/secret s; write d/wanted w; ln d/secret alias; snapshot . s; mv d/wanted wanted");
	cr_assert_eq(try_purge("d"), -EBUSY);
	cr_assert(strstr(cowfs_error_message(-EBUSY), "/wanted"));
	assert_listing("", "alias=s d/ d/secret=s wanted=w");
	perform("write copy w; mv copy wanted");
	purge("d");
	assert_listing("", "wanted=w");
	assert_listing("s:", "");
}

Test(purge, leaves_other_files_that_had_one_of_its_names)
{
	perform("write x other; snapshot . a; write secret s; mv secret x; snapshot . b; mv x secret;"
		"snapshot . c; write x last");
	purge("secret");
	assert_listing("a:", "x=other");
	assert_listing("b:", "");
	assert_listing("c:", "");
	assert_listing("", "x=last");
}

Test(purge, reaches_clones_and_deletes_snapshots_of_nothing_else)
{
	struct cowfs_snapshot before, after;

	perform("mkdir top; mkdir other; snapshot . early; mkdir top/d; write top/d/f s; write top/k k;"
		"snapshot top/d/f file; snapshot top/d dir; snapshot top above; snapshot other beside;"
		"clone top c; rm c/d/f; rm c/d; write c/d another");
	cr_assert_eq(cowfs_snapshot_find(fs, COWFS_ROOT, "beside", &before), 0);
	purge("top/d");
	cr_assert(result.snapshots_changed == 1 && result.snapshots_deleted == 2);
	cr_assert(!at("file:") && !at("dir:"));
	assert_listing("", "c/ c/k=k other/ top/ top/k=k");
	assert_listing("above:", "k=k");
	cr_assert_eq(attr_of(at("above:")).links, 2);
	cr_assert_eq(cowfs_snapshot_find(fs, COWFS_ROOT, "beside", &after), 0);
	cr_assert_arr_eq(after.uuid, before.uuid, sizeof(after.uuid));
}

Test(purge, follows_a_directory_that_was_renamed)
{
	perform("mkdir old; write old/secret s; snapshot . s; rm old/secret; mv old new");
	purge("new/secret");
	assert_listing("s:", "old/");
}

Test(purge, refuses_subvolumes_and_immutable_files)
{
	perform("mkdir a; subvolume a/v; mkdir b; clone b c; mkdir d; write d/f f; lock d/f;"
		"mkdir e; write e/f f; lock e");

	uint64_t before = fingerprint("");

	cr_assert(try_purge("a") == -EBUSY && try_purge("a/v") == -EBUSY &&
		  try_purge("b") == -EBUSY);
	cr_assert(try_purge("d") == -EPERM && try_purge("e/f") == -EPERM);
	cr_assert(try_purge("none") == -ENOENT && try_purge("a/../b") == -EINVAL);
	cr_assert_eq(fingerprint(""), before);
}

Test(purge, takes_a_file_from_under_whoever_has_it_open)
{
	char byte;

	perform("write secret s; snapshot . s");

	cowfs_node file = at("secret");

	cr_assert_eq(cowfs_hold(fs, file), 0);
	perform("rm secret");
	fill(file, 0, 10000, 'x');
	cr_assert_eq(try_purge("secret"), 0);
	cr_assert_eq(cowfs_read(fs, file, &byte, 1, 0), -ENOENT);
	cr_assert_eq(cowfs_write(fs, file, "x", 1, 0), -ENOENT);
	cr_assert_eq(cowfs_release(fs, file), 0);
	fixture_check();
}

static uint64_t available(void)
{
	struct cowfs_status status;

	cr_assert_eq(cowfs_status(fs, &status), 0);
	return status.available;
}

Test(purge, works_on_a_full_filesystem)
{
	static const char chunk[64 * KIB];
	char name[16];

	perform("write secret s; write ballast b");
	fill(at("secret"), 0, 16 * MIB, 's');
	for (int i = 0; i < 50; i++) {
		snprintf(name, sizeof(name), "s%d", i);
		fill(at("secret"), i * 100 * KIB, 1, 't');
		cr_assert_eq(cowfs_snapshot_create(fs, COWFS_ROOT, name, NULL), 0);
	}
	for (uint64_t size = 0; cowfs_write(fs, at("ballast"), chunk, sizeof(chunk), size) > 0;)
		size += sizeof(chunk);
	cr_assert_lt(available(), MIB);

	int64_t blocks = fs->btree.counters[COUNTER_DATA_BLOCKS];

	cr_assert_eq(try_purge("secret"), 0);
	cr_assert_geq(blocks - fs->btree.counters[COUNTER_DATA_BLOCKS],
		      16 * MIB / COWFS_BLOCK_SIZE);
	fill(make(COWFS_ROOT, "new", S_IFREG), 0, 14 * MIB, 'n');
	fixture_check();
}

static ARRAY(struct sim_disk *) cuts;

static void cut_power(struct sim_disk *cut, enum sim_op op, uint64_t offset, size_t length,
		      void *arg)
{
	if (op == SIM_FLUSH && array_push(&cuts, sim_disk_clone(cut)))
		abort();
}

/* Each transaction is made durable at once, so that a cut falls between every two. */
static int flush_often(void *arg, const char *phase, uint64_t done, uint64_t total)
{
	return journal_flush(&fs->btree.journal);
}

static uint64_t fingerprint_all(void)
{
	return fingerprint("") + fingerprint("s0:") + fingerprint("s20:") + !!at("narrow:");
}

Test(purge, is_whole_or_not_done_after_a_cut_at_any_step)
{
	char script[128];
	size_t outcomes[2] = { 0 };

	perform("mkdir d; write d/f s; ln d/f alias; mkdir e; write e/k k; snapshot d narrow");
	fill(at("d/f"), 0, 10 * MIB, 's');
	for (int i = 0; i < 40; i++) {
		snprintf(script, sizeof(script), "mv d e/d; mv e/d d; mkdir %d; snapshot . s%d", i,
			 i);
		perform(script);
	}
	fill(at("d/f"), 0, 5000, 't');

	uint64_t before = fingerprint_all();

	sim_disk_set_hook(disk, cut_power, NULL);
	cr_assert_eq(cowfs_purge(fs, at("d"),
				 &(struct cowfs_purge_options){ .progress = flush_often }, NULL),
		     0);
	sim_disk_set_hook(disk, NULL, NULL);

	uint64_t after = fingerprint_all();

	for (size_t i = 0; i < cuts.count; i++) {
		struct cowfs_check_result checked;

		fixture_finish();
		fs = NULL;
		disk = cuts.items[i];
		device = sim_disk_open(disk, false);
		cr_assert_eq(fs_check_device(device, &(struct cowfs_check_options){ 0 }, &checked),
			     0);
		cr_assert_eq(checked.problems, 0, "cut %zu", i);
		cr_assert_eq(fixture_open(true), 0);

		uint64_t seen = fingerprint_all();

		fixture_close();
		cr_assert_eq(fixture_open(false), 0);
		cr_assert(seen == fingerprint_all() && (seen == before || seen == after), "cut %zu",
			  i);
		cr_assert_eq(count_keys(TREE_PURGE), 0);
		fixture_check();
		outcomes[seen == after]++;
	}
	cr_assert(outcomes[false] > 0 && outcomes[true] > 40);
	free(cuts.items);
}
