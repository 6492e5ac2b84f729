/*
 * Writing a batch of blocks to new places. Each is copied to one buffer in the order of those
 * places, so that scattered blocks go out as a few large transfers, which start while the rest
 * is still being copied.
 */
#pragma once

#include "libcow/alloc/allocator.h"
#include "libcow/data/extents.h"

struct block_writer {
	struct cowfs *fs;
	enum stream stream;
	uint8_t *buffer;
	struct placed_block *placed; /* one for each block added */
	size_t count;
	ARRAY(struct open_bucket *) pins;
	struct device_io gathered; /* adjacent blocks that are not yet submitted */
	bool in_flight;
	struct closure written;
};

/* Prepares for up to `blocks` blocks. block_writer_end() is due even on failure. */
int block_writer_begin(struct block_writer *writer, struct cowfs *fs, enum stream stream,
		       size_t blocks);

/* Adds up to 64 blocks that belong together. The hot stream waits for the cleaner if it must. */
int block_writer_add(struct block_writer *writer, const void *const *blocks, unsigned count);

/* Returns once all are written, after which keys may point to them. */
int block_writer_finish(struct block_writer *writer);

/* Blocks that no committed key points to are dead from here on. */
void block_writer_end(struct block_writer *writer);
