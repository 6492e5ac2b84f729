/* Rolling back and restoring. The harness tries random trees; these are the cases with a name. */
#include <linux/falloc.h>
#include <stdio.h>

#include "tests/libcow/paths.h"

TestSuite(rollback, .init = fixture_start, .fini = fixture_finish, .timeout = 120);
TestSuite(restore, .init = fixture_start, .fini = fixture_finish, .timeout = 120);

static struct cowfs_snapshot kept;

static int try_rollback(const char *path, const char *name)
{
	return cowfs_rollback(fs, COWFS_ROOT, name, &(struct cowfs_restore_options){ .rest = path },
			      &kept);
}

static void roll_back(const char *path, const char *name)
{
	int ret = try_rollback(path, name);

	cr_assert_eq(ret, 0, "%s", cowfs_error_message(ret));
	fixture_check();
}

static int try_restore(const char *source, const char *path)
{
	return cowfs_restore(fs, at(source), COWFS_ROOT,
			     &(struct cowfs_restore_options){ .rest = path }, &kept);
}

static void restore(const char *source, const char *path)
{
	int ret = try_restore(source, path);

	cr_assert_eq(ret, 0, "%s", cowfs_error_message(ret));
	fixture_check();
}

/* Goes back to "s", and forward again. */
static void round_trip(const char *path, const char *old)
{
	uint64_t now = fingerprint(path);
	struct cowfs_snapshot first;

	roll_back(path, "s");
	cr_assert_eq(fingerprint(path), fingerprint(old));
	first = kept;
	roll_back(path, first.name);
	cr_assert_eq(fingerprint(path), now);
	roll_back(path, "s");
}

Test(rollback, untangles_a_parent_from_inside_its_former_child)
{
	perform("mkdir d; mkdir d/p; mkdir d/p/c; write d/p/c/f old; write d/x file; snapshot . s");

	cowfs_node parent = at("d/p"), child = at("d/p/c"), file = at("d/p/c/f");

	perform("mv d/p/c d/c; mkdir d/c/n; mv d/p d/c/n/p; mv d/c/f d/x; mkdir d/p; write d/x new");
	round_trip("d", "s:d");
	cr_assert(at("d/p") == parent && at("d/p/c") == child && at("d/p/c/f") == file);
}

Test(rollback, leaves_what_was_moved_or_linked_outside)
{
	perform("mkdir d; mkdir d/sub; write d/sub/f old; write d/g old; write d/h old; ln d/h d/h2;"
		"write in outsider; snapshot . s; mv d/sub out; ln d/g g; ln d/h h; ln in d/in;"
		"write out/f new; write d/h new");

	uint64_t moved = fingerprint("out");

	roll_back("d", "s");
	assert_listing(
		"",
		"d/ d/g=old d/h2=old d/h=old d/sub/ d/sub/f=old g=old h=new in=outsider out/ out/f=new");
	cr_assert_eq(fingerprint("out"), moved);
	cr_assert(at("d/g") == at("g") && at("d/h") == at("d/h2") && at("d/h") != at("h"));
}

Test(rollback, of_one_name_of_a_file_can_be_undone)
{
	perform("write first old; mkdir d; ln first d/second; snapshot . s; write first new");
	roll_back("d/second", "s");
	assert_listing("", "d/ d/second=old first=new");
	cr_assert_str_eq(kept.path, "/d/second");

	struct cowfs_snapshot forward = kept;

	roll_back("d/second", forward.name);
	assert_listing("", "d/ d/second=new first=new");
}

Test(rollback, keeps_the_top_directory_even_if_it_was_made_anew)
{
	perform("mkdir d; mkdir d/e; write d/e/f old; snapshot . s; mkdir new; mv d new/d; mv new d");

	cowfs_node top = at("d"), file = at("d/d/e/f");

	round_trip("d", "s:d");
	cr_assert(at("d") == top && at("d/e/f") == file);
}

Test(rollback, gives_the_dead_their_numbers_back)
{
	perform("mkdir d; mkdir d/e; write d/e/f old; symlink d/l e/f; snapshot . s");

	cowfs_node nodes[] = { at("d/e"), at("d/e/f"), at("d/l") };

	perform("rm d/e/f; rm d/e; rm d/l; write d/e file");
	round_trip("d", "s:d");
	cr_assert(at("d/e") == nodes[0] && at("d/e/f") == nodes[1] && at("d/l") == nodes[2]);
}

Test(rollback, brings_back_holes_reservations_tails_and_attributes)
{
	static const char large[40000] = "large";
	static const uint64_t sizes[] = { 0, 100, 5000, MIB + 100, 3 * MIB + 7, 20 * MIB };

	perform("write f old");

	cowfs_node file = at("f");

	fill(file, MIB, 2 * MIB + 123, 'a');
	cr_assert_eq(cowfs_fallocate(fs, file, FALLOC_FL_KEEP_SIZE, 8 * MIB, MIB), 0);
	cr_assert_eq(cowfs_setxattr(fs, file, "user.large", large, sizeof(large), 0), 0);
	cr_assert_eq(cowfs_setxattr(fs, file, "security.capability", "c", 1, 0), 0);
	perform("snapshot f s");
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		cr_assert_eq(resize(file, sizes[i]), 0);
		fill(file, sizes[i] / 2, 10, 'b');
		cr_assert_eq(cowfs_setxattr(fs, file, i % 2 ? "user.large" : "user.new", "x", 1, 0),
			     0);
		round_trip("f", "s:");
		cr_assert_eq(at("f"), file);
	}
}

Test(rollback, overrides_flags_inside_but_not_outside)
{
	perform("mkdir d; write d/old old; lock d/old; mkdir d/e; write out out; snapshot . s;"
		"write d/e/new new; ln out d/e/out; lock out; lock d/e/new; lock d/e; lock d");
	roll_back("d", "s");
	cr_assert_eq(fingerprint("d"), fingerprint("s:d"));
	cr_assert_eq(attr_of(at("out")).flags, COWFS_IMMUTABLE);
	perform("rm d/e; lock d");
	cr_assert_eq(try_rollback("d/e", "s"), -EPERM);
	assert_listing("d", "old=old");
}

Test(rollback, works_in_a_clone_of_a_directory)
{
	perform("mkdir d; write d/f old; write d/g old; ln d/f f; clone d c; snapshot c s;"
		"write c/f new; rm c/g; rm f; rm d/f; rm d/g; mkdir c/e");
	roll_back("c/f", "s");
	roll_back("c/g", "s");
	assert_listing("", "c/ c/e/ c/f=old c/g=old d/");
}

static int count_call(void *count, const char *phase, uint64_t done, uint64_t total)
{
	++*(size_t *)count;
	return 0;
}

Test(rollback, takes_steps_for_what_changed_and_not_for_the_tree)
{
	size_t steps = 0;
	struct cowfs_restore_options options = { .progress = count_call, .arg = &steps };
	char name[16];

	perform("mkdir d");
	for (int i = 0; i < 5000; i++) {
		snprintf(name, sizeof(name), "%d", i);
		make(at("d"), name, S_IFDIR | 0755);
	}
	perform("write d/7/f old; snapshot . s; write d/7/f new; rm d/9");

	size_t keys = count_keys(TREE_INODES);

	cr_assert_eq(cowfs_rollback(fs, at("d"), "s", &options, NULL), 0);
	cr_assert_eq(fingerprint("d"), fingerprint("s:d"));
	cr_assert_lt(steps, 30);
	cr_assert_lt(count_keys(TREE_INODES), keys + 10);
}

static int stop_after(void *left, const char *phase, uint64_t done, uint64_t total)
{
	return !(*(int *)left)--;
}

Test(rollback, changes_nothing_wherever_it_is_stopped)
{
	perform("mkdir d; mkdir d/e; write d/e/f old; snapshot . s; mv d/e d/m; rm d/m/f; write d/n new");

	uint64_t before = fingerprint("");
	int limit = 0, left = 0, ret;
	struct cowfs_restore_options options = { .progress = stop_after, .arg = &left };

	for (; (ret = cowfs_rollback(fs, at("d"), "s", &options, NULL)) == -ECANCELED;
	     left = ++limit)
		cr_assert_eq(fingerprint(""), before);
	cr_assert(!ret && limit > 5);
	fixture_check();
}

Test(restore, makes_the_missing_parents_as_they_were)
{
	perform("mkdir a; mkdir a/b; write a/b/f old; snapshot . s; rm a/b/f; rm a/b; rm a");
	restore("s:a/b/f", "a/b/f");
	cr_assert_eq(fingerprint("a"), fingerprint("s:a"));
	cr_assert_str_empty(kept.name);
}

Test(restore, closes_a_parent_that_the_snapshot_does_not_cover)
{
	perform("mkdir a; write a/f old; snapshot a/f s; rm a/f; rm a");
	restore("s:", "a/f");
	cr_assert_eq(attr_of(at("a")).mode, S_IFDIR | 0700);
}

Test(restore, joins_a_name_to_the_file_that_still_has_the_others)
{
	perform("mkdir d; write d/a old; ln d/a d/b; ln d/a d/c; snapshot . s; rm d/b; write d/a new");

	cowfs_node file = at("d/a");

	restore("s:d", "d");
	cr_assert(at("d/a") == file && at("d/b") == file && at("d/c") == file);
	cr_assert_eq(fingerprint("d"), fingerprint("s:d"));
	cr_assert_str_eq(kept.path, "/d");
}

Test(restore, replaces_a_directory_by_a_file_and_back)
{
	perform("mkdir d; write d/x file; mkdir d/y; write d/y/f old; snapshot . s; rm d/x;"
		"mv d/y d/x; symlink d/y x; write d/extra new");
	restore("s:d", "d");
	assert_listing("d", "extra=new x=file y/ y/f=old");
}

Test(restore, into_itself_makes_a_copy)
{
	perform("mkdir d; mkdir d/e; write d/f top; write d/e/f inner; snapshot . s");
	restore("s:d", "d/e");
	assert_listing("d", "e/ e/e/ e/e/f=inner e/f=top f=top");
}

Test(restore, stays_out_of_nested_subvolumes)
{
	perform("mkdir d; mkdir d/e; write d/e/f old; subvolume d/v; write d/v/f inner; snapshot . s;"
		"rm d/e/f");
	restore("s:d", "d");
	assert_listing("d", "e/ e/f=old v/ v/f=inner");
	perform("rm d/e/f; rm d/e; subvolume d/e");
	cr_assert_eq(try_restore("s:d", "d"), -EXDEV);
}

Test(restore, takes_a_copy_for_the_version_that_it_is_a_copy_of)
{
	cowfs_node source;

	perform("write f first; snapshot . one; write f second; snapshot . two; mv f g");
	restore("two:f", "f");
	cr_assert_eq(cowfs_last_version(fs, at("f"), NULL, NULL, &source), 0);
	cr_assert_eq(source, at("one:f"));
}
