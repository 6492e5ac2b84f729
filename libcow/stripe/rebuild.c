/*
 * No lock keeps a stripe while it is read, so its buckets may be put to other uses meanwhile. Every
 * block that is read or rebuilt is therefore checked, and a column is looked up again to be mended.
 */
#include "libcow/stripe/rebuild.h"

#include <stdlib.h>

#include "libcow/fs.h"
#include "libcow/stripe/stripes.h"

/* Some rows of one stripe. Masks are of the blocks of a bucket. */
struct rows {
	struct cowfs *fs;
	uint64_t bucket; /* that was asked for */
	uint64_t mask;
	struct stripe stripe;
	unsigned target;		   /* its column */
	uint32_t read;			   /* a bit for each column that was */
	uint64_t good[STRIPE_COLUMNS_MAX]; /* the blocks that `buffer` holds as they should be */
	uint8_t *buffer; /* for each column, the blocks from the first row to the last */
};

static uint64_t match(const struct cowfs *fs, const struct column_value *column, uint64_t mask,
		      const uint8_t *blocks, unsigned first)
{
	for_each_bit(row, mask)
		if (checksum_block(fs->tag_keys.seed, blocks + (row - first) * BLOCK_BYTES) !=
		    column->checksums[row])
			mask &= ~bit_range(row, 1);
	return mask;
}

uint64_t column_verify(const struct cowfs *fs, const struct column_value *column, uint64_t mask,
		       const uint8_t *blocks)
{
	return match(fs, column, mask, blocks, 0);
}

static unsigned width(const struct rows *rows)
{
	return stripe_columns(&rows->stripe.value);
}

static size_t span_bytes(uint64_t mask)
{
	return (bit_last(mask) + 1 - bit_first(mask)) * BLOCK_BYTES;
}

static uint8_t *block_of(const struct rows *rows, unsigned column, unsigned row)
{
	return rows->buffer + column * span_bytes(rows->mask) +
		(row - bit_first(rows->mask)) * BLOCK_BYTES;
}

static uint64_t stored(const struct rows *rows, unsigned column)
{
	return rows->mask & rows->stripe.columns[column].covered;
}

static uint64_t first_block(const struct rows *rows, unsigned column)
{
	return rows->stripe.value.buckets[column] * BUCKET_BLOCKS + bit_first(rows->mask);
}

static void accept(struct rows *rows, unsigned column, uint64_t blocks)
{
	unsigned first = bit_first(rows->mask);

	rows->good[column] |= match(rows->fs, &rows->stripe.columns[column], blocks,
				    block_of(rows, column, first), first);
}

static int load_in_trans(struct trans *trans, void *arg)
{
	struct rows *rows = arg;

	return stripe_load(trans, rows->bucket, &rows->stripe);
}

/* 1 if the bucket is a column that covers some of the rows, 0 if not, or an error. */
static int begin(struct rows *rows)
{
	int ret = trans_read(&rows->fs->btree, load_in_trans, rows);

	if (ret <= 0)
		return ret;
	while (rows->stripe.value.buckets[rows->target] != rows->bucket)
		rows->target++;
	rows->mask = stored(rows, rows->target);
	if (!rows->mask)
		return 0;
	rows->buffer = memory_alloc_io(width(rows) * span_bytes(rows->mask));
	return rows->buffer ? 1 : -ENOMEM;
}

static void settle_read(struct rows *rows, unsigned column, int error)
{
	unsigned first = bit_first(rows->mask);
	uint64_t blocks = stored(rows, column);

	if (error)
		blocks = copies_read(&rows->fs->pool, first_block(rows, column), blocks >> first,
				     block_of(rows, column, first))
			<< first;
	accept(rows, column, blocks);
	for_each_bit(row, rows->mask & ~stored(rows, column)) {
		memset(block_of(rows, column, row), 0, BLOCK_BYTES);
		rows->good[column] |= bit_range(row, 1);
	}
}

static void read_columns(struct rows *rows, uint32_t columns)
{
	struct closure reads[STRIPE_COLUMNS_MAX];

	for_each_bit(column, columns) {
		struct device_io io = { DEVICE_READ, block_of(rows, column, bit_first(rows->mask)),
					span_bytes(rows->mask),
					first_block(rows, column) * BLOCK_BYTES };

		closure_init(&reads[column]);
		if (stored(rows, column))
			device_submit(&rows->fs->pool.raw, &io, &reads[column]);
	}
	for_each_bit(column, columns)
		settle_read(rows, column, closure_wait(&reads[column]));
	rows->read |= columns;
}

/* A bit for each column that has the row right. */
static uint32_t good_columns(const struct rows *rows, unsigned row)
{
	uint32_t columns = 0;

	for (unsigned column = 0; column < width(rows); column++)
		columns |= (uint32_t)bit_test(rows->good[column], row) << column;
	return columns;
}

/* Up to `count` columns that are yet to be read, those on current members first. */
static uint32_t next_columns(const struct rows *rows, unsigned count)
{
	uint32_t columns = 0;

	for (unsigned standing = DEVICE_CURRENT; standing <= DEVICE_ABSENT; standing++)
		for (unsigned i = 0; i < width(rows) && bit_count(columns) < count; i++) {
			unsigned member = bucket_member(rows->stripe.value.buckets[i]);

			if (i != rows->target && !bit_test(rows->read, i) &&
			    rows->stripe.columns[i].stripe &&
			    pool_device(&rows->fs->pool, member)->standing == standing)
				columns |= UINT32_C(1) << i;
		}
	return columns;
}

/* Reads as few more columns as will give the rows in `wanted`. */
static void gather(struct rows *rows, uint64_t wanted)
{
	for (;;) {
		unsigned data = rows->stripe.value.data, fewest = data;

		for_each_bit(row, wanted)
			fewest = MIN(fewest, bit_count(good_columns(rows, row)));

		uint32_t columns = next_columns(rows, data - fewest);

		if (!columns)
			return;
		read_columns(rows, columns);
	}
}

/* Neighbouring rows that have the same good columns are done at once. Returns what it gained. */
static uint64_t decode(struct rows *rows, unsigned lost)
{
	const struct stripe_value *value = &rows->stripe.value;
	uint64_t lacking = stored(rows, lost) & ~rows->good[lost];

	for (uint64_t left = lacking; left;) {
		unsigned first = bit_first(left), end = first + 1;
		uint32_t good = good_columns(rows, first);
		uint8_t *columns[STRIPE_COLUMNS_MAX];

		while (end < BUCKET_BLOCKS && bit_test(left, end) &&
		       good_columns(rows, end) == good)
			end++;
		left &= ~bit_range(first, end - first);
		if (bit_count(good) < value->data)
			continue;
		for (unsigned column = 0; column < width(rows); column++)
			columns[column] = block_of(rows, column, first);
		parity_decode(value->data, value->parity, good, lost, columns,
			      (end - first) * BLOCK_BYTES);
		accept(rows, lost, bit_range(first, end - first));
	}
	return lacking & rows->good[lost];
}

struct identity {
	uint64_t bucket;
	const struct column_value *column;
};

static int is_still_column_in_trans(struct trans *trans, void *arg)
{
	const struct identity *identity = arg;
	struct bkey key, known = BKEY(column_pos(identity->bucket), KEY_COLUMN, identity->column);

	return trans_get(trans, TREE_STRIPES, known.pos, &key) ?: bkey_same_value(&key, &known);
}

/* For a column that was read. */
static void mend(struct rows *rows, unsigned column, struct recovery *recovery)
{
	unsigned first = bit_first(rows->mask);
	struct identity identity = { rows->stripe.value.buckets[column],
				     &rows->stripe.columns[column] };
	struct mending mending = { first_block(rows, column), decode(rows, column) >> first,
				   block_of(rows, column, first), is_still_column_in_trans,
				   &identity };

	copies_mend(rows->fs, &mending, recovery);
}

struct recovery stripe_rebuild(struct cowfs *fs, uint64_t block, uint64_t mask, uint8_t *buffer)
{
	unsigned first = block % BUCKET_BLOCKS;
	struct rows rows = { fs, block / BUCKET_BLOCKS, .mask = mask << first };
	int ret = begin(&rows);
	struct recovery recovery = { .error = MIN(ret, 0) };

	if (ret <= 0)
		return recovery;
	gather(&rows, rows.mask);
	recovery.found = decode(&rows, rows.target) >> first;
	for_each_bit(i, recovery.found)
		memcpy(buffer + i * BLOCK_BYTES, block_of(&rows, rows.target, first + i),
		       BLOCK_BYTES);
	for_each_bit(column, rows.read)
		mend(&rows, column, &recovery);
	free(rows.buffer);
	return recovery;
}

struct recovery column_recover(struct cowfs *fs, uint64_t bucket)
{
	struct rows rows = { fs, bucket, .mask = UINT64_MAX };
	int ret = begin(&rows);
	struct recovery recovery = { .found = UINT64_MAX, .error = MIN(ret, 0) };

	if (ret <= 0)
		return recovery;
	read_columns(&rows, UINT32_C(1) << rows.target);
	gather(&rows, rows.mask & ~rows.good[rows.target]);
	for_each_bit(column, rows.read)
		mend(&rows, column, &recovery);
	free(rows.buffer);
	if (rows.good[rows.target] != rows.mask &&
	    trans_read(&fs->btree, is_still_column_in_trans,
		       &(struct identity){ bucket, &rows.stripe.columns[rows.target] }))
		recovery.found = rows.good[rows.target] | ~rows.mask;
	return recovery;
}
