/* Calls about the filesystem as a whole. */
#include <errno.h>

#include "base/error.h"
#include "format/inode.h"
#include "libcow/dedup/index.h"
#include "libcow/fs.h"
#include "libcow/send/destination.h"

/* About what an empty file takes: its inode and its name, in nodes that are partly full. */
enum {
	BYTES_PER_INODE = 256
};

const char *cowfs_error_message(int error)
{
	return error_message(error);
}

void cowfs_set_log(void (*handler)(const char *line))
{
	log_set_handler(handler);
}

int cowfs_sync(struct cowfs *fs)
{
	error_clear();
	if (!fs->writing)
		return 0;
	return writeback_all(fs) ?: journal_flush(&fs->btree.journal) ?: writeback_check_all(fs);
}

int cowfs_reclaim(struct cowfs *fs, cowfs_progress_fn *progress, void *arg)
{
	int ret = cowfs_sync(fs);

	if (ret || !fs->writing)
		return ret;
	incoming_prune(fs);
	return reaper_run(fs, progress, arg)   ?:
		index_sweep(fs, progress, arg) ?:
		btree_close_epoch(&fs->btree)  ?:
						 allocator_settle(fs);
}

int cowfs_status(struct cowfs *fs, struct cowfs_status *status)
{
	const struct super_header *header = &fs->superblock.super->header;
	uint64_t size = fs->space.limit[SPACE_CREATE];
	uint64_t used = MIN(ROUND_UP(space_used(fs), BLOCK_BYTES), size);
	int64_t inodes = fs->btree.counters[COUNTER_INODES];

	*status = (struct cowfs_status){
		.size = size,
		.used = used,
		.available = size - used,
		.inodes = (uint64_t)MAX(inodes, 0),
		.inodes_available = MIN((size - used) / BYTES_PER_INODE, INODE_NUMBER_MASK),
		.devices = 1,
		.stranded = fs->writeback.stranded_blocks,
		.read_only = fs->read_only || fs->btree.journal.error,
	};
	memcpy(status->label, header->label, sizeof(status->label));
	memcpy(status->uuid, header->uuid, sizeof(status->uuid));
	return 0;
}

int cowfs_device_status(struct cowfs *fs, unsigned index, struct cowfs_device_status *status)
{
	const struct device *device = fs->device;

	if (index)
		return error_set(-ENODEV, "there is no device %u", index);
	*status = (struct cowfs_device_status){
		.path = device->name,
		.state = fs->btree.journal.error ? "failed" : "online",
		.size = (fs->btree.options.schema.geometry.end_bucket + 1) * BUCKET_BYTES,
		.used = ROUND_UP(space_used(fs), BLOCK_BYTES),
		.errors = device->errors,
		.bytes_read = device->bytes_read,
		.bytes_written = device->bytes_written,
	};
	return 0;
}
