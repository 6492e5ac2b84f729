#include "tests/support/btrfs_stream.h"

#include <linux/falloc.h>
#include <sys/stat.h>

#include "tests/support/require.h"

static void append(struct btrfs_stream *stream, const void *bytes, size_t size)
{
	REQUIRE(!array_reserve(&stream->bytes, size));
	memcpy(stream->bytes.items + stream->bytes.count, bytes, size);
	stream->bytes.count += size;
}

void btrfs_add_fields(struct btrfs_stream *stream, uint16_t verb, const struct btrfs_field *fields)
{
	struct {
		uint32_t size;
		uint16_t verb;
		uint32_t checksum;
	} __attribute__((packed)) header = { .verb = verb };

	append(stream, &header, sizeof(header));

	size_t start = stream->bytes.count;

	for (; fields->type; fields++) {
		append(stream, &fields->type, 2);
		if (fields->type != BTRFS_DATA || stream->version < 2)
			append(stream, &(uint16_t){ (uint16_t)fields->size }, 2);
		append(stream, fields->bytes, fields->size);
	}
	header.size = (uint32_t)(stream->bytes.count - start);
	header.checksum = btrfs_checksum(verb, stream->bytes.items + start, header.size);
	memcpy(stream->bytes.items + start - sizeof(header), &header, sizeof(header));
}

void btrfs_add_snapshot(struct btrfs_stream *stream, const char *name, uint8_t uuid, uint8_t parent)
{
	if (parent)
		btrfs_add(stream, SNAPSHOT, name, WITH_UUID(UUID, uuid),
			  WITH_NUMBER(CTRANSID, uuid), WITH_UUID(CLONE_UUID, parent));
	else
		btrfs_add(stream, SUBVOL, name, WITH_UUID(UUID, uuid), WITH_NUMBER(CTRANSID, uuid));
}

struct btrfs_stream btrfs_start(uint32_t version, const char *name, uint8_t uuid, uint8_t parent)
{
	struct btrfs_stream stream = { .version = version };

	append(&stream, "btrfs-stream", sizeof("btrfs-stream"));
	append(&stream, &version, sizeof(version));
	btrfs_add_snapshot(&stream, name, uuid, parent);
	return stream;
}

void btrfs_add_write(struct btrfs_stream *stream, const char *path, const char *text)
{
	btrfs_add(stream, WRITE, path, WITH_NUMBER(FILE_OFFSET, 0), WITH_TEXT(DATA, text));
}

void btrfs_add_clone(struct btrfs_stream *stream, const char *path, uint8_t uuid,
		     const char *source, uint64_t length)
{
	btrfs_add(stream, CLONE, path, WITH_NUMBER(FILE_OFFSET, 0), WITH_NUMBER(CLONE_LEN, length),
		  WITH_UUID(CLONE_UUID, uuid), WITH_TEXT(CLONE_PATH, source),
		  WITH_NUMBER(CLONE_OFFSET, 0));
}

static void add_first(struct btrfs_stream *stream, uid_t owner)
{
	btrfs_add(stream, MKDIR, "o257");
	btrfs_add(stream, RENAME, "o257", WITH_TEXT(PATH_TO, "d"));
	btrfs_add(stream, MKFILE, "d/a");
	btrfs_add(stream, SET_XATTR, "d/a", WITH_TEXT(XATTR_NAME, "user.k"),
		  WITH_TEXT(XATTR_DATA, "v"));
	btrfs_add_write(stream, "d/a", "first");
	btrfs_add(stream, TRUNCATE, "d/a", WITH_NUMBER(SIZE, 4));
	btrfs_add(stream, CHOWN, "d/a", WITH_NUMBER(UID, owner), WITH_NUMBER(GID, owner));
	btrfs_add(stream, CHMOD, "d/a", WITH_NUMBER(MODE, 0640));
	btrfs_add(stream, UTIMES, "d/a", WITH_TIME(ATIME, 5), WITH_TIME(MTIME, 6));
	btrfs_add(stream, LINK, "b", WITH_TEXT(PATH_LINK, "d/a"));
	btrfs_add(stream, SYMLINK, "s", WITH_TEXT(PATH_LINK, "../file"));
}

static void add_second(struct btrfs_stream *stream, uid_t owner)
{
	btrfs_add(stream, MKFILE, "large");
	btrfs_add(stream, WRITE, "large", WITH_NUMBER(FILE_OFFSET, 8191), WITH_TEXT(DATA, "x"));
	btrfs_add(stream, MKFILE, "c");
	btrfs_add_clone(stream, "c", 2, "large", 8192);
	btrfs_add(stream, REMOVE_XATTR, "b", WITH_TEXT(XATTR_NAME, "user.k"));
	btrfs_add(stream, UNLINK, "d/a");
	btrfs_add(stream, RMDIR, "d");
	btrfs_add_write(stream, "b", "second");
	if (stream->version >= 2) {
		btrfs_add(stream, FALLOCATE, "large", WITH_NUMBER(FILE_OFFSET, 0),
			  WITH_NUMBER(SIZE, 8192),
			  WITH_BYTES(FALLOCATE_MODE,
				     &(uint32_t){ FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE }, 4));
		btrfs_add(stream, FILEATTR, "large", WITH_NUMBER(FILE_FLAGS, 1));
	}
	btrfs_add_clone(stream, "c", 1, "d/a", 4);
	btrfs_add(stream, TRUNCATE, "c", WITH_NUMBER(SIZE, 4));
	btrfs_add(stream, MKFIFO, "p");
	btrfs_add(stream, RENAME, "p", WITH_TEXT(PATH_TO, "large"));
	btrfs_add(stream, MKSOCK, "p");
	btrfs_add(stream, UNLINK, "p");
	if (!owner) {
		btrfs_add(stream, MKNOD, "p", WITH_NUMBER(MODE, S_IFCHR), WITH_NUMBER(RDEV, 259));
		btrfs_add(stream, RENAME, "p", WITH_TEXT(PATH_TO, "large"));
	}
	btrfs_add(stream, UNLINK, "large");
}

struct btrfs_stream btrfs_sample(uint32_t version, uid_t owner)
{
	struct btrfs_stream stream = btrfs_start(version, "one", 1, 0);

	add_first(&stream, owner);
	btrfs_add_snapshot(&stream, "two", 2, 1);
	add_second(&stream, owner);
	btrfs_add(&stream, END, "");
	return stream;
}

struct unread {
	const uint8_t *bytes;
	size_t size;
};

static ssize_t read_bytes(void *arg, void *buffer, size_t size)
{
	struct unread *unread = arg;

	size = MIN(size, unread->size);
	memcpy(buffer, unread->bytes, size);
	unread->bytes += size;
	unread->size -= size;
	return (ssize_t)size;
}

int receive_bytes(struct cowfs *fs, const void *bytes, size_t size,
		  struct cowfs_receive_options options)
{
	options.read = read_bytes;
	options.arg = &(struct unread){ bytes, size };
	return cowfs_receive(fs, COWFS_ROOT, "in", &options);
}
