#include "format/compression.h"

#include <errno.h>
#include <lz4.h>
#include <string.h>
#include <zstd.h>
#include <zstd_errors.h>

enum {
	SAMPLES = 128,
	SAMPLE_BYTES = 16,
	SAVING_MIN = 16, /* a chunk must save one in so many blocks, to be worth decompressing */
};

const char *chunk_validate(struct chunk chunk)
{
	if (!chunk.compression.kind || chunk.compression.kind >= COMPRESSION_KINDS)
		return "chunk has an unknown compression";
	if (chunk.blocks > WINDOW_BLOCKS)
		return "chunk is larger than a window";
	if (!chunk.bytes || chunk_stored_blocks(chunk) >= chunk.blocks)
		return "chunk has an impossible size";
	return NULL;
}

const char *compression_name(struct compression compression, char name[COMPRESSION_NAME_MAX])
{
	static const char *const kinds[COMPRESSION_KINDS] = { "none", "lz4", "zstd" };

	if (compression.kind == COMPRESSION_ZSTD && compression.level)
		snprintf(name, COMPRESSION_NAME_MAX, "zstd:%u", compression.level);
	else
		snprintf(name, COMPRESSION_NAME_MAX, "%s", kinds[compression.kind]);
	return name;
}

/* Whether two sampled bytes are equal clearly more often than they are in random data. */
static bool favours_some_bytes(const uint8_t *plain, size_t size)
{
	const uint64_t sampled = SAMPLES * SAMPLE_BYTES;
	uint16_t counts[256] = { 0 };
	uint64_t equal_pairs = 0;

	for (size_t at = 0; at < size; at += size / SAMPLES)
		for (size_t i = 0; i < SAMPLE_BYTES; i++)
			equal_pairs += counts[plain[at + i]]++;
	return equal_pairs > sampled * sampled / 2 / 256 * 9 / 8;
}

/* This and the next return the compressed size, or 0 if it would be more than `room`. */
static size_t compress_lz4(void *stored, size_t room, const void *plain, size_t size)
{
	return (size_t)LZ4_compress_default(plain, stored, (int)size, (int)room);
}

/*
 * zstd gains from uneven bytes and from repeats. A sample shows the first, and LZ4 the second:
 * where it finds none it takes ever longer strides, so it is soon through.
 */
static size_t compress_zstd(void *stored, size_t room, const void *plain, size_t size, int level)
{
	if (!favours_some_bytes(plain, size) && !compress_lz4(stored, room, plain, size))
		return 0;

	size_t bytes = ZSTD_compress(stored, room, plain, size, level);

	return ZSTD_isError(bytes) ? 0 : bytes;
}

struct chunk chunk_compress(struct compression compression, void *stored, const void *plain,
			    unsigned blocks)
{
	size_t size = blocks * BLOCK_BYTES, bytes = 0;
	size_t room = size - DIV_ROUND_UP(blocks, SAVING_MIN) * BLOCK_BYTES;

	if (room && compression.kind == COMPRESSION_LZ4)
		bytes = compress_lz4(stored, room, plain, size);
	else if (room && compression.kind == COMPRESSION_ZSTD)
		bytes = compress_zstd(stored, room, plain, size,
				      compression.level ?: COMPRESSION_ZSTD_LEVEL);
	if (!bytes)
		return (struct chunk){ 0 };
	memset((uint8_t *)stored + bytes, 0, ROUND_UP(bytes, BLOCK_BYTES) - bytes);
	return (struct chunk){ compression, (uint8_t)blocks, (uint32_t)bytes };
}

static int decompress_zstd(void *plain, size_t size, const void *stored, uint32_t bytes)
{
	uint32_t magic = 0;

	/* The library would also hand frames of its long obsolete formats to their old decoders. */
	memcpy(&magic, stored, MIN(bytes, sizeof(magic)));
	if (magic != ZSTD_MAGICNUMBER || ZSTD_findFrameCompressedSize(stored, bytes) != bytes)
		return -EINVAL;

	size_t result = ZSTD_decompress(plain, size, stored, bytes);

	if (ZSTD_getErrorCode(result) == ZSTD_error_memory_allocation)
		return -ENOMEM;
	return result == size ? 0 : -EINVAL;
}

int chunk_decompress(struct chunk chunk, void *plain, const void *stored)
{
	int size = (int)(chunk.blocks * BLOCK_BYTES);

	if (chunk.compression.kind == COMPRESSION_ZSTD)
		return decompress_zstd(plain, (size_t)size, stored, chunk.bytes);
	/* A match at distance 0 copies from the output itself, which must not give away old bytes.
	 */
	memset(plain, 0, (size_t)size);
	return LZ4_decompress_safe(stored, plain, (int)chunk.bytes, size) == size ? 0 : -EINVAL;
}
