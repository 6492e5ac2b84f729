/* Making a new filesystem. Its superblock is written last, so a half-made one is none. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "base/error.h"
#include "base/random.h"
#include "base/text.h"
#include "libcow/alloc/freespace.h"
#include "libcow/crypt/key.h"
#include "libcow/fs.h"
#include "libcow/fs/inode.h"

#define ZEROS_BYTES (4 * MIB)

static int check_size(const char *name, uint64_t size)
{
	if (size < DEVICE_BUCKETS_MIN * BUCKET_BYTES)
		return error_set(-EINVAL,
				 "%s: %" PRIu64
				 " bytes is too small; a filesystem needs at least 64 MiB",
				 TEXT(name), size);
	if (size / BUCKET_BYTES > DEVICE_BUCKETS_MAX)
		return error_set(-EFBIG, "%s: %" PRIu64 " bytes is too large; the limit is 1 PiB",
				 TEXT(name), size);
	return 0;
}

static int check_label(const char *label)
{
	if (label && strlen(label) > COWFS_LABEL_MAX)
		return error_set(-EINVAL, "the label is longer than %d bytes", COWFS_LABEL_MAX);
	return 0;
}

static int parse_properties(const struct cowfs_format_options *options, uint32_t *set)
{
	int ret = 0;

	*set = 0;
	for (int property = 0; property < PROPERTY_COUNT && !ret; property++)
		if (options->properties[property])
			ret = property_parse(property, options->properties[property], set);
	return ret;
}

static int check_options(const struct cowfs_format_options *options)
{
	return check_label(options->label) ?:
		key_check_format(options)  ?:
					     parse_properties(options, &(uint32_t){ 0 });
}

static int make_superblock(struct cowfs *fs, const struct cowfs_format_options *options)
{
	uint64_t buckets = fs->device->size / BUCKET_BYTES;
	struct super *super = memory_alloc_io(sizeof(*super));

	if (!super)
		return -ENOMEM;
	fs->superblock.super = memset(super, 0, sizeof(*super));

	struct super_header *header = &super->header;
	struct super_member *member = super_put_section(super, SECTION_MEMBERS, sizeof(*member));

	memcpy(header->magic, SUPER_MAGIC, sizeof(header->magic));
	header->version = FORMAT_VERSION;
	header->checksum_type = CHECKSUM_CRC32C;
	header->created = timestamp_now();
	header->layout = super_layout_for(buckets);
	random_bytes(&header->filesystem, sizeof(header->filesystem));
	random_bytes(header->hash_key, sizeof(header->hash_key));
	if (options->label)
		memcpy(header->label, options->label, strlen(options->label));
	if (options->uuid)
		memcpy(header->uuid, options->uuid, sizeof(header->uuid));
	else
		uuid_generate_random(header->uuid);

	uuid_generate_random(member->uuid);
	member->buckets = buckets;
	member->journal_first_bucket = JOURNAL_FIRST_BUCKET;
	member->journal_buckets =
		CLAMP(TINY ? 0 : buckets / 64, JOURNAL_BUCKETS_MIN, JOURNAL_BUCKETS_MAX);
	return key_format(fs, options);
}

/* Erases any old superblocks. Writing the journal too means that no fsync fills a hole in it. */
static int erase_fixed_buckets(struct cowfs *fs)
{
	struct geometry geometry = super_geometry(fs->superblock.super);
	uint64_t end = geometry.first_bucket * BUCKET_BYTES;
	void *zeros = memory_alloc_io(ZEROS_BYTES);

	if (!zeros)
		return -ENOMEM;
	memset(zeros, 0, ZEROS_BYTES);

	int ret = device_write(fs->device, zeros, BUCKET_BYTES, geometry.end_bucket * BUCKET_BYTES);

	for (uint64_t at = 0; at < end && !ret; at += ZEROS_BYTES)
		ret = device_write(fs->device, zeros, MIN(ZEROS_BYTES, end - at), at);
	free(zeros);
	return ret;
}

static int populate_in_trans(struct trans *trans, void *arg)
{
	const struct cowfs_format_options *options = arg;
	struct branch_value branch = { .root = ROOT_INODE, .inode_limit = ROOT_INODE + 1 };
	struct view_value subvolume = { FIRST_SNAPSHOT_ID, ROOT_INODE, ROOT_SERIAL,
					.created = timestamp_now(), .owner = options->uid };
	struct inode root = inode_new(ROOT_INODE, S_IFDIR | 0755, timestamp_now());
	uint32_t properties;
	int ret = parse_properties(options, &properties);

	if (ret)
		return ret;
	root.value.properties = properties;
	root.value.uid = options->uid;
	root.value.gid = options->gid;
	uuid_generate_random(subvolume.uuid);
	return inode_put(trans, &(struct view){ .id = FIRST_SNAPSHOT_ID }, &root)		 ?:
		trans_put(trans, TREE_SNAPSHOTS, &BKEY(BRANCH_POS(0), KEY_BRANCH, &branch))	 ?:
		trans_put(trans, TREE_SUBVOLUMES, &BKEY(VIEW_POS(0), KEY_SUBVOLUME, &subvolume)) ?:
		freespace_format(trans);
}

int fs_format_device(struct device *device, const struct cowfs_format_options *options)
{
	const struct cowfs_open_options defaults = { 0 };
	const struct fs_tuning tuning = { .btree.no_threads = true };
	int ret = check_size(device->name, device->size) ?: check_options(options);

	if (ret)
		return ret;

	struct cowfs *fs = fs_new(device, &defaults);

	if (!fs)
		return -ENOMEM;
	journal_log_clean(&fs->log, &(struct epoch){ .replay_from.sequence = 1 });
	ret = make_superblock(fs, options)				       ?:
		erase_fixed_buckets(fs)					       ?:
		fs_init_trees(fs, &defaults, &tuning)			       ?:
		trans_write(&fs->btree, 0, populate_in_trans, (void *)options) ?:
		allocator_load(fs)					       ?:
		btree_start_writing(&fs->btree)				       ?:
										 fs_write_clean(fs);
	fs_abandon(fs);
	return ret;
}

static int refuse_signature(struct device *device)
{
	struct device_signature found;
	int ret = superblock_probe(device, &found);

	if (ret <= 0)
		return ret;
	return error_set(-EEXIST, "%s holds %s; use --force to overwrite it", TEXT(device->name),
			 found.description);
}

/* Makes a device that existed ready to be formatted. */
static int clear_device(struct device *device, const struct cowfs_format_options *options)
{
	int ret = (options->force ? 0 : refuse_signature(device)) ?:
		check_size(device->name, options->size ?: device->size);

	if (ret)
		return ret;
	return options->size ? device_resize_image(device, options->size) :
			       device_wipe_signatures(device);
}

int cowfs_format(const char *const *devices, size_t count,
		 const struct cowfs_format_options *options)
{
	struct device *device = NULL;
	bool created = false;

	error_clear();

	int ret = fs_check_device_count(count) ?: check_options(options);

	if (!ret && options->size)
		ret = check_size(devices[0], options->size) ?:
			device_create_image(devices[0], options->size, &device, &created);
	else if (!ret && (ret = device_open_file(devices[0], false, &device)) == -ENOENT)
		return error_set(ret, "%s does not exist; use --size to create an image",
				 TEXT(devices[0]));
	if (ret)
		return ret;

	ret = (created ? 0 : clear_device(device, options)) ?: fs_format_device(device, options);
	if (ret && created && unlink(devices[0]))
		log_line("%s: cannot remove the half-made image: %m", TEXT(devices[0]));
	device_close(device);
	return ret;
}
