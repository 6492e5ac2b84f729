#include "libcow/check/check.h"

#include "libcow/check/checker.h"

static int run(struct check *check, const struct cowfs_open_options *options)
{
	struct cowfs *fs = check->fs;
	int ret = fs_read_log(fs, true);

	if (ret)
		return ret;
	for (int i = 0; i < SUPER_COPIES; i++)
		if (fs->superblock.copies[i] == COPY_DAMAGED)
			check_problem(check, "superblock", "copy %d is damaged", i);
	if (fs->log.first_damaged)
		check_problem(check, "journal", "entry %" PRIu64 " is damaged",
			      fs->log.first_damaged);
	ret = fs_init_trees(fs, options, NULL)						   ?:
		      bucket_map_init(&check->buckets, &fs->btree.options.schema.geometry) ?:
		      fs_replay(fs)							   ?:
		      check_space(check)						   ?:
		      fs_load_views(fs);
	if (ret == -EUCLEAN)
		check_problem(check, "tree", "%s", error_message(ret));
	check->result->inodes = (uint64_t)fs->btree.counters[COUNTER_INODES];
	check->result->snapshots = fs->snapshots.by_id.count - fs->snapshots.deleted;
	check->result->used_bytes = space_used(fs);
	return ret == -EUCLEAN ? 0 : ret;
}

int fs_check_device(struct device *device, const struct cowfs_check_options *options,
		    struct cowfs_check_result *result)
{
	struct cowfs_open_options open = { .read_only = !options->repair,
					   .cache_bytes = options->cache_bytes };
	struct check check = { .fs = fs_new(device, &open),
			       .options = options,
			       .result = result,
			       .phase = "checking",
			       .trans_flags = TRANS_NO_TRIGGERS };

	*result = (struct cowfs_check_result){ 0 };
	if (!check.fs)
		return -ENOMEM;

	int ret = run(&check, &open);

	bucket_map_destroy(&check.buckets);
	fs_abandon(check.fs);
	return ret;
}

int cowfs_check(const char *const *devices, size_t count, const struct cowfs_check_options *options,
		struct cowfs_check_result *result)
{
	struct device *device = NULL;

	error_clear();

	int ret = fs_check_device_count(count)					  ?:
			  device_open_file(devices[0], !options->repair, &device) ?:
			  fs_check_device(device, options, result);

	device_close(device);
	return ret;
}
