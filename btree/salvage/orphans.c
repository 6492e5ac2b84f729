#include "btree/salvage/orphans.h"

#include <errno.h>
#include <stdlib.h>

#include "btree/node_io.h"
#include "btree/salvage/census.h"

struct search {
	struct btree *btree;
	const struct outline *outlines;
	uint64_t newest; /* the last sequence that a bset of a closed epoch can have */
	uint8_t *buffer;
	struct orphans *orphans;
};

static int compare_to_span(const void *pos, const void *element)
{
	const struct span *span = element;

	return bpos_before(span->max, *(const struct bpos *)pos) -
		bpos_before(*(const struct bpos *)pos, span->min);
}

/* Judges the node in the buffer by a copy of its header, which opening may change. */
static bool is_wanted(const struct search *search)
{
	const struct journal_ring *ring = &search->btree->options.ring;
	struct node_header copy = *(const struct node_header *)search->buffer, *header = &copy;

	if (node_header_open(header, ring->filesystem, ring->cipher) || header->level)
		return false;

	const struct outline *outline = &search->outlines[header->tree];
	const struct span *span = bsearch(&header->min, outline->spans.items, outline->spans.count,
					  sizeof(*span), compare_to_span);

	return span && span->state == SPAN_HOLE && !bpos_before(span->max, header->max);
}

/* The block's start, if it looks like the header of a bset or like an end mark; else NULL. */
static const struct bset_header *header_at(const struct search *search, size_t block)
{
	const struct bset_header *bset = (const void *)(search->buffer + block * BLOCK_BYTES);

	if (bset->bytes == END_MARK_BYTES)
		return bset->keys ? NULL : bset;
	return bset->bytes < BUCKET_BYTES &&
			bset->keys <= bset->bytes / sizeof(struct bkey_packed) ?
		bset :
		NULL;
}

/* Whether the epoch that wrote it never closed, or was undone by a rewind. */
static bool is_void(const struct search *search, const struct bset_header *bset)
{
	return bset->sequence > search->newest ||
		abandoned_has(search->btree->log->abandoned, bset->sequence);
}

/* Whether `last` is followed by its end mark, or by what a void epoch wrote over that. */
static bool ends_after(const struct search *search, const struct bset_header *last, size_t blocks)
{
	if (blocks == BUCKET_BLOCKS)
		return true;

	const struct bset_header mark = end_mark_after(last, search->btree->options.ring.cipher);
	const struct bset_header *next = header_at(search, blocks);

	return next &&
		(!memcmp(next, &mark, sizeof(mark)) ||
		 (is_void(search, next) && next->sequence <= search->btree->log->end.sequence));
}

/*
 * Whether a bset that the leaf should have, or the end mark of one, lies beyond the end of its
 * chain of checksums. What earlier users of the bucket left there is older than the leaf.
 */
static bool is_cut_short(const struct search *search, const struct orphan *orphan)
{
	for (size_t block = orphan->span.pointer.blocks; block < BUCKET_BLOCKS; block++) {
		const struct bset_header *bset = header_at(search, block);

		if (bset && bset->sequence > orphan->grown && !is_void(search, bset))
			return true;
	}
	return false;
}

/* Describes the leaf in the buffer as the last closed epoch left it. False if there is none. */
static bool describe(const struct search *search, struct pointer bucket, struct orphan *orphan)
{
	const struct btree_options *options = &search->btree->options;
	struct node_image image;

	if (node_image_parse(search->buffer, BUCKET_BLOCKS, options->ring.filesystem,
			     options->ring.cipher, &image))
		return false;

	unsigned parsed = image.bset_count;

	while (image.bset_count && is_void(search, image.bsets[image.bset_count - 1].header)) {
		const uint8_t *dropped = (const void *)image.bsets[--image.bset_count].header;

		image.blocks = (unsigned)((size_t)(dropped - search->buffer) / BLOCK_BYTES);
	}
	if (!image.bset_count)
		return false;

	const struct node_header *header = image.header;
	const struct bset_header *last = image.bsets[image.bset_count - 1].header;

	*orphan = (struct orphan){
		.span = { .min = header->min,
			  .max = header->max,
			  .pointer = { .id = header->id,
				       .min = header->min,
				       .checksum = last->checksum,
				       .blocks = (uint16_t)image.blocks,
				       .copies = 1,
				       .copy = { bucket } },
			  .lacks_copy = btree_copies(search->btree, header->tree) > 1 },
		.tree = header->tree,
		.whole = image.bset_count < parsed || ends_after(search, last, image.blocks),
		.born = image.bsets[0].header->sequence,
		.grown = last->sequence,
	};
	if ((!orphan->whole && is_cut_short(search, orphan)) ||
	    node_image_validate(&image, &options->schema))
		orphan->span.state = SPAN_LOST;
	return true;
}

/* A leaf that cannot be read is not found, and so is reported as lost. */
static int look_into(void *arg, struct pointer bucket, bool certain)
{
	const struct search *search = arg;
	struct device *device = search->btree->options.ring.device;
	uint64_t offset = bucket.block * BLOCK_BYTES;
	struct orphan orphan;

	if (device_read(device, search->buffer, BLOCK_BYTES, offset) || !is_wanted(search) ||
	    device_read(device, search->buffer + BLOCK_BYTES, BUCKET_BYTES - BLOCK_BYTES,
			offset + BLOCK_BYTES) ||
	    !describe(search, bucket, &orphan))
		return 0;
	orphan.certain = certain;
	return array_push(&search->orphans->found, orphan);
}

static int compare_numbers(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

static int by_place(const void *a, const void *b)
{
	const struct orphan *left = a, *right = b;

	return compare_numbers(left->tree, right->tree) ?:
		bpos_compare(left->span.min, right->span.min);
}

/* Of two that overlap, whether `a` has the better claim. Copies were born together. */
static bool prevails(const struct orphan *a, const struct orphan *b)
{
	int order = compare_numbers(a->certain, b->certain) ?: compare_numbers(a->born, b->born);

	order = order ?: compare_numbers(a->grown, b->grown);
	order = order ?: compare_numbers(a->span.state == SPAN_LEAF, b->span.state == SPAN_LEAF);
	return order >= 0;
}

/* A leaf that is itself superseded still proves that those it prevails over are dead. */
static void keep_the_living(struct orphans *orphans)
{
	struct orphan *found = orphans->found.items;
	size_t count = orphans->found.count, kept = 0;

	if (count)
		qsort(found, count, sizeof(*found), by_place);
	for (size_t i = 0; i < count; i++) {
		for (size_t j = i + 1; j < count && found[j].tree == found[i].tree &&
		     !bpos_before(found[i].span.max, found[j].span.min);
		     j++)
			found[prevails(&found[i], &found[j]) ? j : i].superseded = true;
		if (!found[i].superseded && found[i].span.state == SPAN_LEAF)
			found[kept++] = found[i];
	}
	orphans->found.count = kept;
}

int orphans_find(struct btree *btree, const struct outline *outlines, struct orphans *orphans)
{
	const struct journal_log *log = btree->log;
	struct search search = {
		.btree = btree,
		.outlines = outlines,
		/* A clean shutdown's epoch names an entry that is yet to be written. */
		.newest = MIN(log->epoch.replay_from.sequence, log->end.sequence - 1),
		.buffer = node_buffer_alloc(),
		.orphans = orphans,
	};
	int ret = search.buffer ? census_of_nodes(btree, outlines, look_into, &search) : -ENOMEM;

	free(search.buffer);
	keep_the_living(orphans);
	return ret;
}
