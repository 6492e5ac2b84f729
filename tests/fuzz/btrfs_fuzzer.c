/* An input is a byte that picks the user, and then a btrfs send stream, which is received. */
#include <sys/stat.h>

#include "libcow/check/check.h"
#include "libcow/fs.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/plain_text.h"
#include "tests/support/btrfs_stream.h"
#include "tests/support/sim_disk.h"

static const struct cowfs_credentials stranger = { .uid = 1000, .gid = 1000 };

static struct cowfs *open_on(struct device *device)
{
	struct cowfs *fs;

	REQUIRE_OK(fs_open_device(device, &(struct cowfs_open_options){ 0 },
				  &(struct fs_tuning){ .btree.no_threads = true }, &fs));
	return fs;
}

/* It holds one file for a stream to aim at, and a snapshot to tell whether one hit. */
static struct sim_disk *make_target(void)
{
	struct sim_disk *disk = sim_disk_new(COWFS_DEVICE_SIZE_MIN);
	struct device *device = sim_disk_open(disk, false);

	REQUIRE_OK(fs_format_device(device, &(struct cowfs_format_options){ .uid = stranger.uid }));

	struct cowfs *fs = open_on(device);

	REQUIRE_OK(cowfs_create(fs, COWFS_ROOT, "file",
				&(struct cowfs_new_file){ .mode = S_IFREG | 0666 }, NULL));
	REQUIRE_OK(cowfs_snapshot_create(fs, COWFS_ROOT, "before", NULL));
	REQUIRE_OK(cowfs_close(fs));
	device_close(device);
	return disk;
}

static void take_notice(void *arg, const char *line)
{
	require_plain_line(line);
}

static int require_inside(void *arg, const struct cowfs_change *change)
{
	REQUIRE(!strcmp(change->path, "in"));
	return 0;
}

static void take_problem(void *arg, const char *kind, const char *message)
{
	fprintf(stderr, "%s: %s\n", kind, message);
}

static void receive(struct device *device, const uint8_t *input, size_t size)
{
	struct cowfs_receive_options options = { .who = input[0] & 1 ? &stranger : NULL,
						 .notice = take_notice };
	struct cowfs_check_result result;
	struct cowfs_snapshot before;
	struct cowfs *fs = open_on(device);
	int ret = receive_bytes(fs, input + 1, size - 1, options);

	REQUIRE(ret != -EUCLEAN && ret != -EIO);
	if (ret)
		require_plain_line(cowfs_error_message(ret));
	REQUIRE_OK(cowfs_snapshot_find(fs, COWFS_ROOT, "before", &before));
	REQUIRE_OK(cowfs_diff(fs, before.root, COWFS_ROOT,
			      &(struct cowfs_diff_options){ .change = require_inside }));
	REQUIRE_OK(cowfs_close(fs));
	REQUIRE_OK(fs_check_device(device, &(struct cowfs_check_options){ .problem = take_problem },
				   &result));
	REQUIRE(!result.problems);
}

void fuzz_one(const uint8_t *input, size_t size)
{
	static struct sim_disk *target;

	if (size <= sizeof("btrfs-stream") ||
	    memcmp(input + 1, "btrfs-stream", sizeof("btrfs-stream")) != 0)
		return;
	target = target ?: make_target();

	struct sim_disk *disk = sim_disk_clone(target);
	struct device *device = sim_disk_open(disk, false);

	receive(device, input, size);
	device_close(device);
	sim_disk_free(disk);
}

void fuzz_make_seeds(void)
{
	for (uint8_t choice = 0; choice < 4; choice++) {
		struct btrfs_stream stream =
			btrfs_sample(1 + choice / 2, choice & 1 ? stranger.uid : 0);

		REQUIRE(!array_reserve(&stream.bytes, 1));
		array_insert_reserved(&stream.bytes, 0, choice);
		fuzz_seed(stream.bytes.items, stream.bytes.count);
		free(stream.bytes.items);
	}
}
