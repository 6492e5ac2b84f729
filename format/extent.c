#include "format/extent.h"

#include <inttypes.h>

#include "format/checksum.h"

void extent_value_part(struct extent_value *part, const struct extent_value *whole,
		       unsigned skipped, unsigned blocks)
{
	memcpy(part, whole, extent_value_size(0));
	memcpy(part->checksums, (const uint8_t *)whole + extent_value_size(skipped),
	       blocks * sizeof(uint32_t));
	part->pointer.block += skipped;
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

	if (key->size != extent_value_size(blocks))
		return "extent has the wrong number of checksums";
	if (extent->copies != 1 || extent->checksum_type != CHECKSUM_CRC32C || extent->encoding)
		return "extent has an unknown encoding";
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

void extent_print(FILE *out, const struct bkey *key)
{
	const struct extent_value *extent = key->value;

	extent_range_print(out, key);
	fputc(' ', out);
	pointer_print(out, extent->pointer);
}

void inline_data_print(FILE *out, const struct bkey *key)
{
	extent_range_print(out, key);
	fprintf(out, " bytes=%u", key->size);
}
