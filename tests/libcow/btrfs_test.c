/* btrfs send streams that are cut, damaged or hostile. tests/e2e has those of the real btrfs. */
#include <stdlib.h>

#include "tests/libcow/checkpoint_rig.h"
#include "tests/libcow/paths.h"
#include "tests/support/btrfs_stream.h"

TestSuite(btrfs, .init = fixture_start, .fini = fixture_finish, .timeout = 120);

#define ONE "b=firs d/ d/a=firs s->../file"
#define TWO "b=second c=firs s->../file"

static const struct cowfs_credentials alice = { .uid = 1000, .gid = 1000 };
static const struct cowfs_credentials *sender;

static int receive_part(const struct btrfs_stream *stream, size_t size)
{
	return receive_bytes(fs, stream->bytes.items, size,
			     (struct cowfs_receive_options){ .who = sender });
}

/* Ends the stream, and frees it. */
static int receive(struct btrfs_stream *stream)
{
	btrfs_add(stream, END, "");

	int ret = receive_part(stream, stream->bytes.count);

	free(stream->bytes.items);
	return ret;
}

static void assert_refused(struct btrfs_stream *stream, int error, const char *saying)
{
	int ret = receive(stream);

	cr_assert(ret == error && strstr(cowfs_error_message(ret), saying), "%d: %s", ret,
		  cowfs_error_message(ret));
}

static void receive_sample(uint32_t version)
{
	struct btrfs_stream stream = btrfs_sample(version, sender ? sender->uid : 0);

	assert_done(receive_part(&stream, stream.bytes.count));
	free(stream.bytes.items);
	assert_listing("in", TWO);
}

/* How many of the sample's snapshots have arrived. Nothing else may show. */
static int arrived(void)
{
	if (!at("in"))
		return 0;

	bool both = !cowfs_snapshot_find(fs, at("in"), "two", &(struct cowfs_snapshot){ 0 });

	assert_listing("in", both ? TWO : ONE);
	return 1 + both;
}

static void start_over(void)
{
	if (at("in"))
		assert_done(cowfs_subvolume_delete(fs, at("in"), COWFS_DELETE_CONTENTS));
}

Test(btrfs, a_cut_or_damaged_stream_leaves_only_whole_snapshots)
{
	struct btrfs_stream stream = btrfs_sample(2, 0);
	int seen[3] = { 0 };

	for (size_t at = 17; at < stream.bytes.count; at += 23) {
		cr_assert_eq(receive_part(&stream, at), -EPIPE);
		seen[arrived()]++;
		start_over();
		stream.bytes.items[at] ^= 0x10;

		int ret = receive_part(&stream, stream.bytes.count);

		cr_assert(ret == -EILSEQ || ret == -EPIPE, "%s", cowfs_error_message(ret));
		seen[arrived()]++;
		start_over();
		stream.bytes.items[at] ^= 0x10;
	}
	cr_assert(seen[0] && seen[1] && !seen[2]);
	free(stream.bytes.items);
	fixture_check();
	receive_sample(1);
}

typedef ARRAY(struct sim_disk *) disk_list;

static void cut_power(struct sim_disk *of, enum sim_op op, uint64_t offset, size_t length,
		      void *arg)
{
	disk_list *cuts = arg;
	struct sim_disk *cut = sim_disk_power_cut(of, cuts->count);

	cr_assert_eq(array_push(cuts, cut), 0);
}

Test(btrfs, a_power_cut_leaves_only_whole_snapshots)
{
	disk_list cuts = { 0 };
	int seen[3] = { 0 };

	sim_disk_set_hook(disk, cut_power, &cuts);
	receive_sample(2);
	sim_disk_set_hook(disk, NULL, NULL);
	fixture_crash();
	cr_assert_eq(arrived(), 2);
	for (size_t i = 0; i < cuts.count; i++) {
		switch_to_disk(cuts.items[i]);
		assert_done(fixture_open(false));
		seen[arrived()]++;
		fixture_check();
	}
	cr_assert(seen[0] && seen[1]);
	free(cuts.items);
}

Test(btrfs, no_path_leads_outside)
{
	static const char *const paths[] = {
		"../file",	"/file", "s", "up/file",
		"d/../../file", "d//a",	 ".", ".cowfs/snapshots/s/file"
	};

	perform("write file precious; snapshot . s");
	receive_sample(1);

	uint64_t before = fingerprint("");

	for (size_t i = 0; i < 4 * ARRAY_SIZE(paths); i++) {
		struct btrfs_stream stream = btrfs_start(1, "evil", 3, 1);
		const char *path = paths[i / 4];

		btrfs_add(&stream, SYMLINK, "up", WITH_TEXT(PATH_LINK, ".."));
		if (i % 4 == 1)
			btrfs_add_clone(&stream, "b", 1, path, 1);
		if (i % 4 == 2)
			btrfs_add(&stream, LINK, "new", WITH_TEXT(PATH_LINK, path));
		if (i % 4 == 3)
			btrfs_add(&stream, RENAME, path, WITH_TEXT(PATH_TO, "new"));
		if (i % 4 != 1)
			btrfs_add_write(&stream, i % 4 ? "new" : path, "gotcha");
		assert_refused(&stream, -EBADMSG, "is invalid at byte");
	}
	cr_assert_eq(fingerprint(""), before);
	fixture_check();
}

Test(btrfs, what_cannot_be_received_is_refused_with_the_way_out)
{
	struct btrfs_stream stream = btrfs_start(3, "s", 1, 0);

	assert_refused(&stream, -EOPNOTSUPP, "--proto 2");
	stream = btrfs_start(2, "s", 1, 0);
	btrfs_add(&stream, ENCODED_WRITE, "a");
	assert_refused(&stream, -EOPNOTSUPP, "without --compressed-data");
	stream = btrfs_start(1, "s", 1, 0);
	btrfs_add(&stream, WRITE, "a");
	assert_refused(&stream, -EBADMSG, "write lacks attribute 18");
	stream = btrfs_start(1, "s", 1, 0);
	btrfs_add(&stream, MKFILE, "a", WITH_BYTES(PATH, "a\0b", 3));
	assert_refused(&stream, -EBADMSG, "attribute 15 is malformed");
	stream = btrfs_start(1, "s", 1, 0);
	btrfs_add(&stream, MKFILE, "a");
	btrfs_add_clone(&stream, "a", 9, "a", 1);
	assert_refused(&stream, -ENOLINK, "lacks the stream's clone source");
	stream = btrfs_start(1, "s", 1, 9);
	assert_refused(&stream, -ENOENT, "lacks the stream's parent");
	stream = btrfs_start(2, "s", 1, 0);
	btrfs_add(&stream, MKFILE, "a");
	btrfs_add(&stream, FALLOCATE, "a", WITH_BYTES(FALLOCATE_MODE, &(uint32_t){ 0 }, 4),
		  WITH_NUMBER(FILE_OFFSET, 0), WITH_NUMBER(SIZE, GIB));
	assert_refused(&stream, -ENOSPC, "a: No space");
	stream = btrfs_start(2, "s", 1, 0);
	memset(stream.bytes.items + 17, 0xff, 4);
	assert_refused(&stream, -EILSEQ, "longer than 16 MiB");
	cr_assert_not(at("in"));
	fixture_check();
}

Test(btrfs, an_ordinary_user_receives_only_what_they_could_make)
{
	assert_done(cowfs_setattr(fs, COWFS_ROOT, COWFS_SET_MODE,
				  &(struct cowfs_attr){ .mode = 0777 }));
	sender = &alice;
	receive_sample(2);

	struct btrfs_stream stream = btrfs_start(1, "evil", 3, 2);

	btrfs_add(&stream, CHOWN, "b", WITH_NUMBER(UID, 0), WITH_NUMBER(GID, alice.gid));
	assert_refused(&stream, -EPERM, "user 0");
	stream = btrfs_start(1, "evil", 3, 2);
	btrfs_add(&stream, MKNOD, "n", WITH_NUMBER(MODE, S_IFBLK), WITH_NUMBER(RDEV, 2048));
	assert_refused(&stream, -EPERM, "device");
	stream = btrfs_start(1, "evil", 3, 2);
	btrfs_add(&stream, SET_XATTR, "b", WITH_TEXT(XATTR_NAME, "security.capability"),
		  WITH_TEXT(XATTR_DATA, "all"));
	assert_refused(&stream, -EPERM, "security.capability");

	sender = NULL;
	stream = btrfs_start(1, "roots", 4, 2);
	btrfs_add(&stream, MKFILE, "secret");
	btrfs_add_write(&stream, "secret", "hush");
	assert_done(receive(&stream));
	sender = &alice;
	stream = btrfs_start(1, "evil", 3, 4);
	btrfs_add_write(&stream, "secret", "mine");
	assert_refused(&stream, -EPERM, "user 0");
	stream = btrfs_start(1, "evil", 3, 4);
	btrfs_add_clone(&stream, "b", 4, "secret", 4);
	assert_refused(&stream, -EPERM, "may not read");
}

Test(btrfs, capabilities_that_come_before_the_owner_are_kept)
{
	struct btrfs_stream stream = btrfs_start(1, "s", 1, 0);

	btrfs_add(&stream, MKFILE, "ping");
	btrfs_add(&stream, SET_XATTR, "ping", WITH_TEXT(XATTR_NAME, "security.capability"),
		  WITH_TEXT(XATTR_DATA, "raw"));
	btrfs_add_write(&stream, "ping", "code");
	btrfs_add(&stream, CHOWN, "ping", WITH_NUMBER(UID, 0), WITH_NUMBER(GID, 0));
	assert_done(receive(&stream));
	cr_assert_eq(cowfs_getxattr(fs, at("in/ping"), "security.capability", NULL, 0), 3);
}
