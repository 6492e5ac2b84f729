#include "libcow/data/block_writer.h"

#include <errno.h>
#include <stdlib.h>

#include "libcow/fs.h"

#define TRANSFER_BYTES MIB

int block_writer_begin(struct block_writer *writer, struct cowfs *fs, enum stream stream,
		       size_t blocks)
{
	*writer = (struct block_writer){
		.fs = fs,
		.stream = stream,
		.buffer = memory_alloc_io(MAX(blocks, 1) * BLOCK_BYTES),
		.placed = memory_alloc(MAX(blocks, 1) * sizeof(struct placed_block)),
	};
	return writer->buffer && writer->placed ? 0 : -ENOMEM;
}

static void submit_gathered(struct block_writer *writer)
{
	if (!writer->gathered.length)
		return;
	if (!writer->in_flight)
		closure_init(&writer->written);
	writer->in_flight = true;
	device_submit(writer->fs->device, &writer->gathered, &writer->written);
	writer->gathered.length = 0;
}

static int allocate(struct block_writer *writer, unsigned wanted, struct allocation *allocation)
{
	int ret = array_reserve(&writer->pins, 1);

	while (!ret) {
		ret = allocator_get(writer->fs, writer->stream, wanted, allocation);
		if (!ret)
			writer->pins.items[writer->pins.count++] = allocation->pin;
		if (ret != -ENOSPC || writer->stream != STREAM_HOT)
			break;
		ret = cleaner_make_room(writer->fs);
	}
	return ret;
}

static void place(struct block_writer *writer, const struct allocation *allocation,
		  const void *const *blocks)
{
	struct device_io *io = &writer->gathered;
	struct pointer pointer = allocation->pointer;
	uint8_t *copy = writer->buffer + writer->count * BLOCK_BYTES;

	if (io->offset + io->length != pointer.block * BLOCK_BYTES)
		submit_gathered(writer);
	if (!io->length)
		*io = (struct device_io){ DEVICE_WRITE, copy, 0, pointer.block * BLOCK_BYTES };
	for (unsigned i = 0; i < allocation->blocks; i++, pointer.block++, copy += BLOCK_BYTES) {
		memcpy(copy, blocks[i], BLOCK_BYTES);
		writer->placed[writer->count++] =
			(struct placed_block){ pointer,
					       checksum_block(writer->fs->data_seed, copy) };
	}
	io->length += allocation->blocks * BLOCK_BYTES;
	if (io->length >= TRANSFER_BYTES)
		submit_gathered(writer);
}

int block_writer_add(struct block_writer *writer, const void *const *blocks, unsigned count)
{
	while (count) {
		struct allocation allocation;
		int ret = allocate(writer, count, &allocation);

		if (ret)
			return ret;
		place(writer, &allocation, blocks);
		blocks += allocation.blocks;
		count -= allocation.blocks;
	}
	return 0;
}

static int wait_for_transfers(struct block_writer *writer)
{
	bool in_flight = writer->in_flight;

	writer->in_flight = false;
	return in_flight ? closure_wait(&writer->written) : 0;
}

int block_writer_finish(struct block_writer *writer)
{
	const struct device_io *io = &writer->gathered;
	/* The last is written from this thread, which spares an fsync the wait for another. */
	int ret = io->length ?
		device_write(writer->fs->device, io->buffer, io->length, io->offset) :
		0;

	return wait_for_transfers(writer) ?: ret;
}

void block_writer_end(struct block_writer *writer)
{
	/* Only after another failure is anything in flight, so its result no longer matters. */
	wait_for_transfers(writer);
	for (size_t i = 0; i < writer->pins.count; i++)
		allocator_unpin(writer->fs, writer->pins.items[i]);
	free(writer->pins.items);
	free(writer->placed);
	free(writer->buffer);
}
