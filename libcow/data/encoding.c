#include "libcow/data/encoding.h"

#include <stdlib.h>

#include "base/memory.h"

struct encoding encoding_for(struct properties properties)
{
	static const uint8_t kinds[] = { [COMPRESS_NONE] = COMPRESSION_NONE,
					 [COMPRESS_LZ4] = COMPRESSION_LZ4,
					 [COMPRESS_ZSTD] = COMPRESSION_ZSTD };

	return (struct encoding){
		.tag_kind = properties.checksum == CHECK_XXH3 ? TAG_XXH3 : TAG_CRC32C,
		.compression = { kinds[properties.compression], (uint8_t)properties.level },
		.redundancy = { (uint8_t)properties.replicas, (uint8_t)properties.parity },
	};
}

/* `next` is the tag that the write has come to. */
static void seal(const struct tag_keys *keys, struct block_tag *next, const void *plain,
		 uint8_t *stored, struct placed_block *placed)
{
	*placed = (struct placed_block){ .tag = *next };
	next->index++;
	tag_make(keys, &placed->tag, stored, plain);
	placed->checksum = next->kind == TAG_CRC32C ? (uint32_t)placed->tag.sum.low :
						      checksum_block(keys->seed, stored);
}

static void seal_run(const struct tag_keys *keys, struct block_tag *next, const uint8_t *plain,
		     unsigned blocks, uint8_t *stored, struct placed_block *placed)
{
	for (unsigned i = 0; i < blocks; i++)
		seal(keys, next, plain + i * BLOCK_BYTES, stored + i * BLOCK_BYTES, &placed[i]);
}

void encode_chunk(const struct tag_keys *keys, enum tag_kind kind, struct chunk chunk,
		  uint8_t *stored, struct placed_block *placed)
{
	struct block_tag next = tag_begin(keys, kind);

	seal_run(keys, &next, stored, chunk_stored_blocks(chunk), stored, placed);
	placed->chunk = chunk;
}

void encode_blocks(const struct tag_keys *keys, struct encoding encoding, const void *const *blocks,
		   uint64_t mask, uint8_t *stored, struct placed_block *placed)
{
	struct block_tag next = tag_begin(keys, encoding.tag_kind);
	/* Without the memory to compress them, they are stored as they are. */
	uint8_t *compressed =
		encoding.compression.kind ? memory_alloc(bit_count(mask) * BLOCK_BYTES) : NULL;
	unsigned first, count;

	for (unsigned i = 0; !compressed && i < bit_count(mask); i++)
		seal(keys, &next, blocks[i], stored + i * BLOCK_BYTES, &placed[i]);
	while (compressed && bit_take_run(&mask, &first, &count)) {
		for (unsigned i = 0; i < count; i++)
			memcpy(stored + i * BLOCK_BYTES, *blocks++, BLOCK_BYTES);

		struct chunk chunk =
			chunk_compress(encoding.compression, compressed, stored, count);

		if (chunk.blocks)
			seal_run(keys, &next, compressed, chunk_stored_blocks(chunk), stored,
				 placed);
		else
			seal_run(keys, &next, stored, count, stored, placed);
		placed->chunk = chunk;
		placed += count;
		stored += count * BLOCK_BYTES;
	}
	free(compressed);
}
