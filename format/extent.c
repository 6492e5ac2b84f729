#include "format/extent.h"

#include <inttypes.h>

void extent_set_tag(struct extent_value *extent, unsigned block, const struct block_tag *tag)
{
	if (!block)
		extent->tag_kind = tag->kind;
	if (!block && tag->kind == TAG_POLY1305)
		*(struct extent_nonce *)extent->tags =
			(struct extent_nonce){ tag->nonce, tag->index };
	memcpy((uint8_t *)extent + extent_value_size(tag->kind, block), &tag->sum,
	       tag_bytes(tag->kind));
}

void extent_value_part(struct extent_value *part, const struct extent_value *whole,
		       unsigned skipped, unsigned blocks)
{
	enum tag_kind kind = whole->tag_kind;

	memcpy(mempcpy(part, whole, extent_value_size(kind, 0)),
	       (const uint8_t *)whole + extent_value_size(kind, skipped), blocks * tag_bytes(kind));
	part->pointer.block += skipped;
	if (kind == TAG_POLY1305)
		((struct extent_nonce *)part->tags)->index += skipped;
}

const char *extent_range_validate(const struct bkey *key, const struct geometry *geometry)
{
	if (extent_window(key->pos) > WINDOW_MAX)
		return "extent beyond the largest file";
	if (extent_first(key->pos) + extent_blocks(key->pos) > WINDOW_BLOCKS)
		return "extent crosses its window";
	return NULL;
}

const char *extent_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct extent_value *extent = key->value;
	unsigned blocks = extent_blocks(key->pos);

	if (key->size && extent->tag_kind >= TAG_KINDS)
		return "extent has an unknown kind of tag";
	if (!key->size || key->size != extent_key_size(key))
		return "extent has the wrong number of tags";
	return extent_range_validate(key, geometry) ?:
		pointer_validate(extent->pointer, blocks, geometry);
}

const char *inline_data_validate(const struct bkey *key, const struct geometry *geometry)
{
	return key->pos.offset ? "inline data beyond the first block" : NULL;
}

void extent_range_print(FILE *out, const struct bkey *key)
{
	fprintf(out, " file_offset=%" PRIu64 " blocks=%u",
		extent_window(key->pos) * WINDOW_BYTES + extent_first(key->pos) * BLOCK_BYTES,
		extent_blocks(key->pos));
}

void extent_value_print(FILE *out, const struct extent_value *extent)
{
	fputc(' ', out);
	pointer_print(out, extent->pointer);
	if (extent->tag_kind != TAG_CRC32C)
		fprintf(out, " tags=%s", tag_kind_name(extent->tag_kind));
}

void extent_print(FILE *out, const struct bkey *key)
{
	extent_range_print(out, key);
	extent_value_print(out, key->value);
}

void inline_data_print(FILE *out, const struct bkey *key)
{
	extent_range_print(out, key);
	fprintf(out, " bytes=%u", key->size);
}
