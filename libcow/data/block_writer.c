#include "libcow/data/block_writer.h"

#include <errno.h>
#include <stdlib.h>

#include "libcow/fs.h"

#define TRANSFER_BYTES MIB

enum {
	QUEUE_ENTRIES = 512
};

/* The most that a batch of writeback has. */
static size_t large_buffer_blocks(const struct cowfs *fs)
{
	return fs->writeback.batch_blocks + WINDOW_BLOCKS;
}

/* A large buffer is kept for the next writer, since faulting one in costs more than filling it. */
static uint8_t *get_buffer(struct block_writer *writer, size_t blocks)
{
	struct cowfs *fs = writer->fs;

	writer->keeps_buffer =
		blocks * BLOCK_BYTES > TRANSFER_BYTES && blocks <= large_buffer_blocks(fs);
	if (!writer->keeps_buffer)
		return memory_alloc_io(MAX(blocks, 1) * BLOCK_BYTES);
	return atomic_exchange(&fs->writeback.spare_buffer, NULL) ?:
		memory_alloc_huge(large_buffer_blocks(fs) * BLOCK_BYTES);
}

int block_writer_begin(struct block_writer *writer, struct cowfs *fs, enum stream stream,
		       size_t blocks)
{
	*writer = (struct block_writer){
		.fs = fs,
		.stream = stream,
		.placed = memory_alloc(MAX(blocks, 1) * sizeof(struct placed_block)),
	};
	writer->buffer = get_buffer(writer, blocks);
	return writer->buffer && writer->placed ? 0 : -ENOMEM;
}

static uint8_t *next_in_buffer(const struct block_writer *writer)
{
	return writer->buffer + writer->filled * BLOCK_BYTES;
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

static int allocate(struct block_writer *writer, struct redundancy redundancy, unsigned wanted,
		    struct allocation *allocation)
{
	int ret = array_reserve(&writer->pins, 1);

	while (!ret) {
		ret = allocator_get(writer->fs, writer->stream, redundancy, wanted, allocation);
		if (!ret)
			writer->pins.items[writer->pins.count++] = allocation->pin;
		if (ret != -ENOSPC || writer->stream != STREAM_HOT)
			break;
		ret = cleaner_make_room(writer->fs);
	}
	return ret;
}

/* Gives places to the buffer's next blocks. */
static int place(struct block_writer *writer, struct redundancy redundancy,
		 struct placed_block *placed, unsigned count)
{
	struct device_io *io = &writer->gathered;

	while (count) {
		struct allocation allocation;
		int ret = allocate(writer, redundancy, count, &allocation);

		if (ret)
			return ret;

		struct pointer pointer = allocation.pointer;

		if (io->offset + io->length != pointer.block * BLOCK_BYTES)
			submit_gathered(writer);
		if (!io->length)
			*io = (struct device_io){ DEVICE_WRITE, next_in_buffer(writer), 0,
						  pointer.block * BLOCK_BYTES };
		for (unsigned i = 0; i < allocation.blocks; i++, pointer.block++)
			placed++->pointer = pointer;
		writer->filled += allocation.blocks;
		count -= allocation.blocks;
		io->length += allocation.blocks * BLOCK_BYTES;
		if (io->length >= TRANSFER_BYTES)
			submit_gathered(writer);
	}
	return 0;
}

/* Closes the gaps that chunks have left in the buffer. */
static int place_encoded(struct block_writer *writer, const struct queued_blocks *entry)
{
	unsigned count = bit_count(entry->mask);
	int ret = 0;

	for (unsigned at = 0, end; at < count && !ret; at = end) {
		struct chunk chunk = entry->placed[at].chunk;
		const uint8_t *stored = entry->stored + at * BLOCK_BYTES;

		end = at + chunk.blocks;
		while (!chunk.blocks && end < count && !entry->placed[end].chunk.blocks)
			end++;

		unsigned blocks = chunk.blocks ? chunk_stored_blocks(chunk) : end - at;

		if (stored != next_in_buffer(writer))
			memmove(next_in_buffer(writer), stored, blocks * BLOCK_BYTES);
		ret = place(writer, entry->encoding.redundancy, entry->placed + at, blocks);
	}
	return ret;
}

struct emptying {
	struct block_writer *writer;
	pthread_t owner; /* alone places entries, since that may wait for the cleaner */
	size_t placed;
	int error;
};

static void place_ready(struct emptying *emptying)
{
	struct block_writer *writer = emptying->writer;

	while (!emptying->error && emptying->placed < writer->queue.count &&
	       writer->queue.items[emptying->placed].encoded)
		emptying->error = place_encoded(writer, &writer->queue.items[emptying->placed++]);
}

/* The first entries are on their way to the device while the later ones are encoded. */
static void encode_entry(void *arg, size_t index)
{
	struct emptying *emptying = arg;
	const struct block_writer *writer = emptying->writer;
	struct queued_blocks *entry = &writer->queue.items[index];

	encode_blocks(&writer->fs->tag_keys, entry->encoding, entry->blocks, entry->mask,
		      entry->stored, entry->placed);
	entry->encoded = true;
	if (pthread_equal(pthread_self(), emptying->owner))
		place_ready(emptying);
}

static int empty_queue(struct block_writer *writer)
{
	struct emptying emptying = { writer, .owner = pthread_self() };

	crew_for_each(&writer->fs->crew, writer->queue.count, encode_entry, &emptying);
	place_ready(&emptying);
	writer->queue.count = writer->queued = 0;
	return emptying.error;
}

static struct placed_block *take_entries(struct block_writer *writer, unsigned count)
{
	writer->count += count;
	return writer->placed + writer->count - count;
}

int block_writer_queue(struct block_writer *writer, struct encoding encoding,
		       const void *const *blocks, uint64_t mask)
{
	const struct cowfs *fs = writer->fs;
	unsigned count = bit_count(mask);
	int ret = array_reserve(&writer->queue, 1);

	if (ret)
		return ret;

	struct queued_blocks *entry = &writer->queue.items[writer->queue.count++];

	entry->encoding = encoding;
	entry->mask = mask;
	entry->encoded = false;
	entry->stored = next_in_buffer(writer) + writer->queued * BLOCK_BYTES;
	entry->placed = take_entries(writer, count);
	memcpy(entry->blocks, blocks, count * sizeof(*blocks));
	writer->queued += count;
	/* A checksum alone is not worth another thread. */
	if ((encoding.compression.kind || fs->tag_keys.cipher) &&
	    writer->queue.count < QUEUE_ENTRIES)
		return 0;
	return empty_queue(writer);
}

int block_writer_add(struct block_writer *writer, struct encoding encoding,
		     const void *const *blocks, uint64_t mask)
{
	return block_writer_queue(writer, encoding, blocks, mask) ?: empty_queue(writer);
}

int block_writer_add_chunk(struct block_writer *writer, enum tag_kind kind, struct chunk chunk,
			   const void *bytes)
{
	int ret = chunk_validate(chunk) ? -EINVAL : empty_queue(writer);
	uint8_t *stored = next_in_buffer(writer);

	ret = ret ?: chunk_decompress(chunk, stored, bytes);
	if (ret)
		return ret;

	struct placed_block *placed = take_entries(writer, chunk.blocks);

	memset(mempcpy(stored, bytes, chunk.bytes), 0,
	       ROUND_UP(chunk.bytes, BLOCK_BYTES) - chunk.bytes);
	encode_chunk(&writer->fs->tag_keys, kind, chunk, stored, placed);
	return place(writer, writer->redundancy, placed, chunk_stored_blocks(chunk));
}

int block_writer_add_raw(struct block_writer *writer, const void *const *blocks, unsigned count)
{
	int ret = empty_queue(writer);

	if (ret)
		return ret;

	struct placed_block *placed = take_entries(writer, count);

	/* They are copied like plain blocks of a filesystem that has no cipher. */
	encode_blocks(&(struct tag_keys){ .seed = writer->fs->tag_keys.seed },
		      (struct encoding){ 0 }, blocks, bit_range(0, count), next_in_buffer(writer),
		      placed);
	return place(writer, writer->redundancy, placed, count);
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
	int ret = empty_queue(writer);

	/* The last is written from this thread, which spares an fsync the wait for another. */
	if (!ret && io->length)
		ret = device_write(writer->fs->device, io->buffer, io->length, io->offset);
	return wait_for_transfers(writer) ?: ret;
}

void block_writer_end(struct block_writer *writer)
{
	/* Only after another failure is anything in flight, so its result no longer matters. */
	wait_for_transfers(writer);
	for (size_t i = 0; i < writer->pins.count; i++)
		allocator_unpin(writer->fs, writer->pins.items[i]);
	free(writer->pins.items);
	free(writer->queue.items);
	free(writer->placed);
	if (writer->keeps_buffer)
		writer->buffer =
			atomic_exchange(&writer->fs->writeback.spare_buffer, writer->buffer);
	free(writer->buffer);
}
