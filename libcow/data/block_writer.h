/*
 * Writing a batch of blocks to new places. Each is copied to one buffer in the order of those
 * places, so that scattered blocks go out as a few large transfers, which start while the rest
 * is still being copied.
 */
#pragma once

#include "libcow/alloc/allocator.h"
#include "libcow/data/encoding.h"

/* Blocks of one window that wait to be encoded. */
struct queued_blocks {
	struct encoding encoding;
	uint64_t mask;
	uint8_t *stored;
	struct placed_block *placed;
	const void *blocks[WINDOW_BLOCKS];
	_Atomic bool encoded;
};

struct block_writer {
	struct cowfs *fs;
	enum stream stream;
	struct redundancy
		redundancy; /* for what is added with no encoding; the caller may set it */
	uint8_t *buffer;
	bool keeps_buffer;
	struct placed_block *placed; /* one for each block added, complete once it has finished */
	size_t count;
	size_t filled; /* the blocks of the buffer that have their places */
	ARRAY(struct queued_blocks) queue;
	size_t queued; /* its blocks, which will be encoded into the buffer after those */
	ARRAY(struct open_bucket *) pins;
	struct device_io gathered; /* adjacent blocks that are not yet submitted */
	bool in_flight;
	struct closure written;
};

/* Prepares for up to `blocks` blocks. block_writer_end() is due even on failure. */
int block_writer_begin(struct block_writer *writer, struct cowfs *fs, enum stream stream,
		       size_t blocks);

/*
 * Adds the blocks of a window that are in `mask`, which `blocks` lists in order. Each run of them
 * may become a chunk. The hot stream waits for the cleaner if it must.
 */
int block_writer_add(struct block_writer *writer, struct encoding encoding,
		     const void *const *blocks, uint64_t mask);

/* The same on several threads. The blocks must stay as they are until the writer has finished. */
int block_writer_queue(struct block_writer *writer, struct encoding encoding,
		       const void *const *blocks, uint64_t mask);

/* Adds the blocks of a chunk that was compressed elsewhere. -EINVAL if it is not one. */
int block_writer_add_chunk(struct block_writer *writer, enum tag_kind kind, struct chunk chunk,
			   const void *bytes);

/* Adds up to 64 blocks as they were on the device. Their keys have their tags. */
int block_writer_add_raw(struct block_writer *writer, const void *const *blocks, unsigned count);

/* Returns once all are written, after which keys may point to them. */
int block_writer_finish(struct block_writer *writer);

/* Blocks that no committed key points to are dead from here on. */
void block_writer_end(struct block_writer *writer);
