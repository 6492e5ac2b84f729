/* The commands of a btrfs stream that change a file's contents or attributes. */
#include <linux/xattr.h>
#include <sys/stat.h>

#include "base/error.h"
#include "base/text.h"
#include "libcow/btrfs/player.h"

static uint64_t number_of(const struct player *player, enum btrfs_attribute attribute)
{
	return value_of(player, attribute)->number;
}

static void note_capabilities(struct player *player, cowfs_node node,
			      const struct btrfs_value *value)
{
	player->capabilities.node = 0;
	if (!value || value->size > sizeof(player->capabilities.bytes))
		return;
	player->capabilities.node = node;
	player->capabilities.size = value->size;
	memcpy(player->capabilities.bytes, value->bytes, value->size);
}

/* btrfs sends its own properties, such as btrfs.compression, as attributes. */
int btrfs_set_xattr(struct player *player, const struct cowfs_attr *file)
{
	const struct btrfs_value *value = value_of(player, BTRFS_XATTR_DATA);
	const char *name = value_of(player, BTRFS_XATTR_NAME)->text;

	if (!strncmp(name, XATTR_BTRFS_PREFIX, XATTR_BTRFS_PREFIX_LEN)) {
		if (!player->told_of_xattrs)
			receiving_notice(
				player->incoming.receiving,
				"btrfs's properties, such as %s, are left out; see cowfs set",
				TEXT(name));
		player->told_of_xattrs = true;
		return 0;
	}
	if (!strcmp(name, XATTR_NAME_CAPS))
		note_capabilities(player, file->node, value);
	return incoming_may_set_xattr(&player->incoming, name) ?:
		cowfs_setxattr(player->fs, file->node, name, value->bytes, value->size, 0);
}

/* It may be gone already, as capabilities are after a write. */
int btrfs_remove_xattr(struct player *player, const struct cowfs_attr *file)
{
	const char *name = value_of(player, BTRFS_XATTR_NAME)->text;

	if (!strncmp(name, XATTR_BTRFS_PREFIX, XATTR_BTRFS_PREFIX_LEN))
		return 0;
	if (!strcmp(name, XATTR_NAME_CAPS))
		note_capabilities(player, file->node, NULL);

	int ret = incoming_may_set_xattr(&player->incoming, name) ?:
		cowfs_removexattr(player->fs, file->node, name);

	return ret == -ENODATA ? 0 : ret;
}

int btrfs_write(struct player *player, const struct cowfs_attr *file)
{
	const struct btrfs_value *data = value_of(player, BTRFS_DATA);
	uint64_t offset = number_of(player, BTRFS_FILE_OFFSET);

	for (size_t done = 0; done < data->size;) {
		ssize_t wrote = cowfs_write(player->fs, file->node, data->bytes + done,
					    data->size - done, offset + done);

		if (wrote < 0)
			return (int)wrote;
		done += (size_t)wrote;
	}
	return 0;
}

/* Despite their descriptions, the attributes that are named clone_ are those of the source. */
int btrfs_clone(struct player *player, const struct cowfs_attr *file)
{
	uint64_t from = number_of(player, BTRFS_CLONE_OFFSET),
		 to = number_of(player, BTRFS_FILE_OFFSET);
	uint64_t length = number_of(player, BTRFS_CLONE_LEN);
	struct incoming_source snapshot = { 0 };
	struct cowfs_attr source;
	cowfs_node root;

	memcpy(snapshot.uuid, value_of(player, BTRFS_CLONE_UUID)->bytes, sizeof(snapshot.uuid));

	int ret = incoming_find_source(&player->incoming, &snapshot, &root);

	/* Unlike a missing file, a missing snapshot is no fault of the stream. */
	if (ret)
		return ret == -ENOENT ? error_set(-ENOLINK, "%s", error_message(ret)) : ret;
	ret = btrfs_find_file(player, root, value_of(player, BTRFS_CLONE_PATH)->text, &source) ?:
		incoming_may_read(&player->incoming, source.node);
	for (uint64_t done = 0; !ret && done < length;) {
		int64_t copied = cowfs_copy_range(player->fs, source.node, from + done, file->node,
						  to + done, length - done);

		if (copied <= 0)
			return (int)copied ?: error_set(-EINVAL, "its source is too short");
		done += (uint64_t)copied;
	}
	return ret;
}

int btrfs_truncate(struct player *player, const struct cowfs_attr *file)
{
	struct cowfs_attr attr = { .size = number_of(player, BTRFS_SIZE) };

	return cowfs_setattr(player->fs, file->node, COWFS_SET_SIZE, &attr);
}

int btrfs_chmod(struct player *player, const struct cowfs_attr *file)
{
	struct cowfs_attr attr = *file;

	if (S_ISLNK(file->mode))
		return error_set(-EINVAL, "a symbolic link has no mode");
	attr.mode = (file->mode & S_IFMT) | (number_of(player, BTRFS_MODE) & ALLPERMS);
	return incoming_may_make(&player->incoming, file, &attr) ?:
		cowfs_setattr(player->fs, file->node, COWFS_SET_MODE, &attr);
}

int btrfs_chown(struct player *player, const struct cowfs_attr *file)
{
	uint64_t uid = number_of(player, BTRFS_UID), gid = number_of(player, BTRFS_GID);
	struct cowfs_attr attr = *file;

	if (uid >= UINT32_MAX || gid >= UINT32_MAX)
		return error_set(-EINVAL, "there is no such user or group");
	attr.uid = (uint32_t)uid;
	attr.gid = (uint32_t)gid;

	int ret = incoming_may_make(&player->incoming, file, &attr) ?:
		cowfs_setattr(player->fs, file->node, COWFS_SET_UID | COWFS_SET_GID, &attr);

	if (ret || player->capabilities.node != file->node)
		return ret;
	return cowfs_setxattr(player->fs, file->node, XATTR_NAME_CAPS, player->capabilities.bytes,
			      player->capabilities.size, 0);
}

int btrfs_utimes(struct player *player, const struct cowfs_attr *file)
{
	struct cowfs_attr attr = { .atime = value_of(player, BTRFS_ATIME)->time,
				   .mtime = value_of(player, BTRFS_MTIME)->time };

	return cowfs_setattr(player->fs, file->node, COWFS_SET_ATIME | COWFS_SET_MTIME, &attr);
}

int btrfs_fallocate(struct player *player, const struct cowfs_attr *file)
{
	return cowfs_fallocate(player->fs, file->node, (int)number_of(player, BTRFS_FALLOCATE_MODE),
			       number_of(player, BTRFS_FILE_OFFSET), number_of(player, BTRFS_SIZE));
}

/* The format does not say what the bits mean. */
int btrfs_fileattr(struct player *player, const struct cowfs_attr *file)
{
	if (number_of(player, BTRFS_FILE_FLAGS) && !player->told_of_flags) {
		receiving_notice(player->incoming.receiving, "btrfs's flags of files are left out");
		player->told_of_flags = true;
	}
	return 0;
}
