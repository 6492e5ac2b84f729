/* Writing btrfs send streams, also such as btrfs never would, and receiving them from memory. */
#pragma once

#include "libcow/btrfs/command.h"

struct btrfs_stream {
	uint32_t version;
	ARRAY(uint8_t) bytes; /* the owner frees them */
};

struct btrfs_field {
	uint16_t type;
	const void *bytes;
	size_t size;
};

#define WITH_BYTES(type, bytes, size) ((struct btrfs_field){ BTRFS_##type, bytes, size })
#define WITH_TEXT(type, text) WITH_BYTES(type, text, strlen(text))
#define WITH_NUMBER(type, number) WITH_BYTES(type, &(uint64_t){ number }, 8)
#define WITH_UUID(type, number) WITH_BYTES(type, (uint8_t[16]){ number }, 16)
#define WITH_TIME(type, seconds) WITH_BYTES(type, (uint32_t[3]){ seconds }, 12)

/* btrfs_add(&stream, RENAME, "a", WITH_TEXT(PATH_TO, "b")) */
#define btrfs_add(stream, verb, path, ...)                                                         \
	btrfs_add_fields(                                                                          \
		stream, BTRFS_##verb,                                                              \
		(const struct btrfs_field[]){ WITH_TEXT(PATH, path), ##__VA_ARGS__, { 0 } })

void btrfs_add_fields(struct btrfs_stream *stream, uint16_t verb, const struct btrfs_field *fields);

/* A new stream with its preamble, and the start of a snapshot. A `parent` of 0 is none. */
struct btrfs_stream btrfs_start(uint32_t version, const char *name, uint8_t uuid, uint8_t parent);
void btrfs_add_snapshot(struct btrfs_stream *stream, const char *name, uint8_t uuid,
			uint8_t parent);
void btrfs_add_write(struct btrfs_stream *stream, const char *path, const char *text);
void btrfs_add_clone(struct btrfs_stream *stream, const char *path, uint8_t uuid,
		     const char *source, uint64_t length);

/* Two snapshots, "one" and "two", with every command that `owner` could be the sender of. */
struct btrfs_stream btrfs_sample(uint32_t version, uid_t owner);

/* Into "in" of the root directory. Of the options, `read` and `arg` are set here. */
int receive_bytes(struct cowfs *fs, const void *bytes, size_t size,
		  struct cowfs_receive_options options);
