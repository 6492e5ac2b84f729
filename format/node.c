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

#define HEADER_BODY_BYTES (sizeof(struct node_header) - offsetof(struct node_header, id))

static uint8_t *header_body(struct node_header *header)
{
	return (uint8_t *)header + offsetof(struct node_header, id);
}

static struct checksum header_checksum(struct node_header *header)
{
	return checksum_extend(checksum_seed(header->filesystem), header_body(header),
			       HEADER_BODY_BYTES);
}

struct checksum node_header_seal(struct node_header *header, const struct cipher *cipher)
{
	if (!cipher)
		return header->checksum = header_checksum(header);
	header->nonce = nonce_new();
	return header->checksum = cipher_seal(
		       &(struct sealing){ &cipher->node_headers, .nonce = header->nonce },
		       header_body(header), header_body(header), HEADER_BODY_BYTES);
}

static bool header_unseal(struct node_header *header, const struct cipher *cipher)
{
	if (!cipher)
		return checksum_equal(header->checksum, header_checksum(header));
	return cipher_open(&(struct sealing){ &cipher->node_headers, .nonce = header->nonce },
			   header_body(header), header_body(header), HEADER_BODY_BYTES,
			   header->checksum);
}

static struct checksum bset_checksum(const struct bset_header *bset, struct checksum previous)
{
	return checksum_extend(previous, (const uint8_t *)bset + sizeof(bset->checksum),
			       sizeof(*bset) - sizeof(bset->checksum) + bset->bytes);
}

/* The tag covers the bset's header, with the link before it in the place of its own. */
static struct sealing bset_sealing(const struct bset_header *bset, struct checksum previous,
				   const struct cipher *cipher, struct bset_header *context)
{
	*context = *bset;
	context->checksum = previous;
	return (struct sealing){ &cipher->bsets, bset->nonce, 0, context, sizeof(*context) };
}

struct checksum bset_seal(struct bset_header *bset, struct checksum previous,
			  const struct cipher *cipher)
{
	if (!cipher)
		return bset->checksum = bset_checksum(bset, previous);
	bset->nonce = nonce_new();

	struct bset_header context;
	const struct sealing how = bset_sealing(bset, previous, cipher, &context);

	return bset->checksum = cipher_seal(&how, bset + 1, bset + 1, bset->bytes);
}

static bool bset_unseal(struct bset_header *bset, struct checksum previous,
			const struct cipher *cipher)
{
	if (!cipher)
		return checksum_equal(bset->checksum, bset_checksum(bset, previous));

	struct bset_header context;
	const struct sealing how = bset_sealing(bset, previous, cipher, &context);

	return cipher_open(&how, bset + 1, bset + 1, bset->bytes, bset->checksum);
}

/* With a cipher, nobody else can make one, and so cut a leaf short unnoticed. */
struct bset_header end_mark_after(const struct bset_header *last, const struct cipher *cipher)
{
	struct bset_header mark = { last->checksum, last->sequence, .bytes = END_MARK_BYTES };

	if (cipher)
		mark.checksum = cipher_mac(&cipher->end_marks, &mark, sizeof(mark));
	return mark;
}

const char *node_header_open(struct node_header *header, struct filesystem_id filesystem,
			     const struct cipher *cipher)
{
	if (header->magic != NODE_MAGIC)
		return "there is no node here";
	if (!filesystem_id_equal(header->filesystem, filesystem))
		return "node belongs to another filesystem";
	if (!header_unseal(header, cipher))
		return "node header fails its checksum";
	if (header->tree >= TREE_COUNT || header->level > NODE_LEVEL_MAX || !header->id)
		return "node has a wrong tree, level or ID";
	if (bpos_before(header->max, header->min))
		return "node has an empty range";
	return bkey_format_validate(&header->format);
}

const char *node_image_parse(void *buffer, unsigned blocks, struct filesystem_id filesystem,
			     const struct cipher *cipher, struct node_image *image)
{
	const char *why = node_header_open(buffer, filesystem, cipher);
	size_t end = blocks * BLOCK_BYTES;

	if (why)
		return why;
	image->header = buffer;
	image->bset_count = 0;
	image->checksum = image->header->checksum;

	for (size_t at = sizeof(struct node_header); at < end;) {
		struct bset_header *bset = (void *)((uint8_t *)buffer + at);

		if (bset->bytes > end - at - sizeof(*bset) ||
		    !bset_unseal(bset, image->checksum, cipher))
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
