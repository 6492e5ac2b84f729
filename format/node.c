#include "format/node.h"

#include <inttypes.h>

const char *node_pointer_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct node_pointer *pointer = key->value;

	if (!pointer->id)
		return "node pointer has no ID";
	if (bpos_before(key->pos, pointer->min))
		return "node pointer has an empty range";
	if (!pointer->blocks || pointer->blocks > BUCKET_BLOCKS)
		return "node pointer has a wrong length";
	if (!pointer->copies || pointer->copies > COPIES_MAX)
		return "node pointer has a wrong number of copies";
	for (unsigned i = 0; i < pointer->copies; i++) {
		const char *why = pointer_validate(pointer->copy[i], BUCKET_BLOCKS, geometry);

		if (why)
			return why;
	}
	return NULL;
}

void node_pointer_print(FILE *out, const struct bkey *key)
{
	const struct node_pointer *pointer = key->value;

	fprintf(out, " id=%016" PRIx64 " from=" BPOS_FORMAT " written=%" PRIu64, pointer->id,
		BPOS_ARGS(pointer->min), pointer->blocks * BLOCK_BYTES);
	fprintf(out, " checksum=%08" PRIx64, pointer->checksum.low);
	for (unsigned i = 0; i < pointer->copies; i++) {
		fputc(' ', out);
		pointer_print(out, pointer->copy[i]);
	}
}

struct checksum node_header_checksum(const struct node_header *header)
{
	return checksum_extend(checksum_seed(header->filesystem), header, sizeof(*header));
}

static struct checksum bset_checksum(const struct bset_header *bset, struct checksum previous)
{
	return checksum_extend(previous, (const uint8_t *)bset + sizeof(bset->checksum),
			       sizeof(*bset) - sizeof(bset->checksum) + bset->bytes);
}

struct checksum bset_seal(struct bset_header *bset, struct checksum previous)
{
	bset->checksum = bset_checksum(bset, previous);
	return bset->checksum;
}

static const char *node_header_validate(const struct node_header *header,
					struct filesystem_id filesystem)
{
	if (header->magic != NODE_MAGIC)
		return "there is no node here";
	if (!filesystem_id_equal(header->filesystem, filesystem))
		return "node belongs to another filesystem";
	if (header->tree >= TREE_COUNT || header->level > NODE_LEVEL_MAX || !header->id)
		return "node has a wrong tree, level or ID";
	if (bpos_before(header->max, header->min))
		return "node has an empty range";
	return bkey_format_validate(&header->format);
}

const char *node_image_parse(const void *buffer, unsigned blocks, struct filesystem_id filesystem,
			     struct node_image *image)
{
	const char *why = node_header_validate(buffer, filesystem);
	size_t end = blocks * BLOCK_BYTES;

	if (why)
		return why;
	image->header = buffer;
	image->bset_count = 0;
	image->checksum = node_header_checksum(image->header);

	for (size_t at = sizeof(struct node_header); at < end;) {
		const struct bset_header *bset = (const void *)((const uint8_t *)buffer + at);

		if (bset->bytes > end - at - sizeof(*bset) ||
		    !checksum_equal(bset->checksum, bset_checksum(bset, image->checksum)))
			break;
		image->bsets[image->bset_count++] =
			(struct bset_extent){ bset, (const uint8_t *)(bset + 1) };
		image->checksum = bset->checksum;
		at = ROUND_UP(at + sizeof(*bset) + bset->bytes, BLOCK_BYTES);
		image->blocks = (unsigned)(at / BLOCK_BYTES);
	}
	return image->bset_count ? NULL : "first bset fails its checksum";
}

static const char *bset_validate(const struct node_header *node, const struct bset_extent *bset,
				 const struct key_schema *schema)
{
	struct bpos previous = POS_MIN;
	uint32_t count = 0;

	for (size_t at = 0; at < bset->header->bytes; count++) {
		struct bkey key;
		size_t bytes = bkey_unpack_checked(&node->format, bset->keys + at,
						   bset->header->bytes - at, &key);

		if (!bytes)
			return "malformed key";
		if (count && !bpos_before(previous, key.pos))
			return "keys out of order";
		if (bpos_before(key.pos, node->min) || bpos_before(node->max, key.pos))
			return "key outside the node's range";

		const char *why = bkey_validate(schema, node->tree, node->level, &key);

		if (why)
			return why;
		previous = key.pos;
		at += bytes;
	}
	return count == bset->header->keys ? NULL : "bset has a wrong key count";
}

const char *node_image_validate(const struct node_image *image, const struct key_schema *schema)
{
	const char *why = NULL;

	for (unsigned i = 0; i < image->bset_count && !why; i++)
		why = bset_validate(image->header, &image->bsets[i], schema);
	return why;
}
