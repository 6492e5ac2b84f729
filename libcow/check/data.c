#include "libcow/check/data.h"

#include "libcow/check/reflinks.h"
#include "libcow/check/windows.h"
#include "libcow/data/fetch.h"
#include "libcow/pool/copies.h"

enum {
	BATCH_EXTENTS = 64,
	BATCH_BLOCKS = 16 * BUCKET_BLOCKS,
};

static bool may_have_missing_copy(struct cowfs *fs, uint64_t block)
{
	uint32_t missing = pool_absent(&fs->pool);
	struct copies copies = copies_of(fs, block);
	bool may = missing && (copies.striped || copies.error);

	for (unsigned i = 0; i < copies.count; i++)
		may |= bit_test(missing, block_member(copies.blocks[i]));
	return may;
}

/* `data` is what a first read gave, if `was_read`. Nothing is given up before a second has failed.
 */
static uint64_t find_bad(struct check *check, const struct stored_extent *extent, uint8_t *data,
			 bool was_read)
{
	struct cowfs *fs = check->fs;
	uint64_t bad = 0;

	for_each_bit(block, stored_extent_live(extent)) {
		unsigned skipped = block - extent_first(extent->pos);
		struct pointer pointer = extent->value.pointer;
		uint8_t *stored = data + skipped * BLOCK_BYTES;
		struct block_tag tag;

		pointer.block += skipped;
		extent_get_tag(&extent->value, skipped, &tag);
		if (!(was_read && tag_verify(&fs->tag_keys, &tag, stored)) &&
		    !fetch_again(fs, pointer, &tag, stored))
			bad |= bit_range(block, 1);
	}
	check->needs_missing |= bad && may_have_missing_copy(fs, extent->value.pointer.block);
	return bad;
}

uint64_t data_read_and_verify(struct check *check, const struct stored_extent *extent,
			      uint8_t *buffer)
{
	int ret = device_read(check->fs->device, buffer, extent_blocks(extent->pos) * BLOCK_BYTES,
			      extent->value.pointer.block * BLOCK_BYTES);

	return find_bad(check, extent, buffer, !ret);
}

int data_lose_blocks(struct check *check, const struct stored_extent *extent, uint64_t bad)
{
	struct bkey key = stored_extent_key(extent);

	if (key.type == KEY_EXTENT)
		return window_lose_blocks(check, &key, bad);
	return check_put(check, TREE_REFLINK, &key) ?:
						      reflinks_lose_blocks(check, key.pos.inode, bad);
}

/* Extents that are read at the same time, one after the other in the buffer. */
struct batch {
	struct check *check;
	uint8_t *buffer;
	size_t count, blocks;
	struct stored_extent extents[BATCH_EXTENTS];
};

static int read_batch(const struct batch *batch)
{
	struct closure closure;
	uint8_t *data = batch->buffer;

	closure_init(&closure);
	for (size_t i = 0; i < batch->count; i++) {
		const struct stored_extent *extent = &batch->extents[i];
		struct device_io io = { DEVICE_READ, data, extent_blocks(extent->pos) * BLOCK_BYTES,
					extent->value.pointer.block * BLOCK_BYTES };

		device_submit(batch->check->fs->device, &io, &closure);
		data += io.length;
	}
	return closure_wait(&closure);
}

static int verify_batch(struct batch *batch)
{
	struct check *check = batch->check;
	bool all_read = !read_batch(batch);
	uint8_t *data = batch->buffer;
	int ret = 0;

	for (size_t i = 0; i < batch->count && !ret; i++) {
		const struct stored_extent *extent = &batch->extents[i];
		uint64_t bad = find_bad(check, extent, data, all_read);

		data += extent_blocks(extent->pos) * BLOCK_BYTES;
		if (!bad)
			continue;
		check_problem(check, "data",
			      "%s %" PRIu64 ": %u of the blocks from byte %" PRIu64
			      " on cannot be read or have a wrong checksum",
			      extent->type == KEY_EXTENT ? "inode" : "share", extent->pos.inode,
			      bit_count(bad),
			      extent_window(extent->pos) * WINDOW_BYTES +
				      bit_first(bad) * BLOCK_BYTES);
		ret = data_lose_blocks(check, extent, bad);
	}
	check->done = MIN(check->done + batch->blocks * BLOCK_BYTES, check->total);
	batch->count = batch->blocks = 0;
	return ret ?: check_progress(check);
}

static int add_extent(void *arg, const struct bkey *key)
{
	struct batch *batch = arg;

	if (!key_points_to_data(key))
		return 0;
	batch->extents[batch->count++] = stored_extent_of(key);
	batch->blocks += extent_blocks(key->pos);
	if (batch->count < BATCH_EXTENTS && batch->blocks + BUCKET_BLOCKS <= BATCH_BLOCKS)
		return 0;
	return verify_batch(batch);
}

int check_data(struct check *check)
{
	struct batch batch = { .check = check,
			       .buffer = memory_alloc_io(BATCH_BLOCKS * BLOCK_BYTES) };

	check->phase = "verifying data";
	check->done = 0;
	check->total = (uint64_t)check->fs->btree.counters[COUNTER_DATA_BLOCKS] * BLOCK_BYTES;

	int ret = batch.buffer ?
		check_scan_data(check, add_extent, &batch) ?: verify_batch(&batch) :
		-ENOMEM;

	free(batch.buffer);
	return ret ?: data_check_compressed(check);
}
