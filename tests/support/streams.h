/* Streams in memory, and comparing a received tree with its source. */
#pragma once

#include "base/util.h"
#include "libcow/cowfs.h"

/* All zeros is an empty one. Its bytes are the caller's to free. */
struct stream_bytes {
	uint8_t *bytes;
	size_t size;
};

void stream_append(struct stream_bytes *stream, const void *bytes, size_t size);

/* Appends what cowfs_send() writes, and returns its result. It sets `write` and `arg` itself. */
int stream_make(struct cowfs *fs, cowfs_node dir, struct cowfs_send_options options,
		struct stream_bytes *stream);

struct stream_outcome {
	cowfs_node root; /* of the last snapshot that was received */
	bool kept;
	unsigned notices;
};

/* cowfs_receive() at `name` in the root. Of `options`, only `force` and `who` count. */
int stream_play(struct cowfs *fs, const char *name, struct stream_bytes stream,
		struct cowfs_receive_options options, struct stream_outcome *outcome);

/*
 * NULL if `copy` is in every way like `source`, down to its inode numbers, and is an empty
 * directory where that has another view. Else a description, which lasts until the thread's next
 * call.
 */
const char *trees_differ(struct cowfs *source_fs, cowfs_node source, struct cowfs *copy_fs,
			 cowfs_node copy);
