#include "format/compression.h"

#include <errno.h>
#include <lz4.h>
#include <string.h>
#include <zstd.h>
#include <zstd_errors.h>

enum {
	SAMPLES = 128,
	SAMPLE_BYTES = 16,
	NOTED_STRIDE = 61,
	SOUGHT_STRIDE = 67,
	NOTED_SLOT_BITS = 13,
	PROBED_BLOCKS_MIN = 16,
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

/*
 * Whether two sampled bytes are equal so much more often than in random data that shorter codes
 * could save enough: half a bit in eight takes a factor of the square root of 2. The samples are
 * spread over all offsets in a block, or the headers of pages would pass for the whole.
 */
static bool favours_some_bytes(const uint8_t *plain, size_t size)
{
	const uint64_t sampled = SAMPLES * SAMPLE_BYTES;
	const size_t stretch = size / SAMPLES;
	uint16_t counts[256] = { 0 };
	uint64_t equal_pairs = 0;

	for (size_t sample = 0; sample < SAMPLES; sample++) {
		const uint8_t *bytes =
			plain + sample * stretch + sample * 331 % (stretch - SAMPLE_BYTES);

		for (size_t i = 0; i < SAMPLE_BYTES; i++)
			equal_pairs += counts[bytes[i]]++;
	}
	return equal_pairs > sampled * sampled / 2 / 256 * 4 / 3;
}

static size_t slot_of_word(const uint8_t *bytes)
{
	uint64_t word;

	memcpy(&word, bytes, sizeof(word));
	return word * UINT64_C(0x9e3779b97f4a7c15) >> (64 - NOTED_SLOT_BITS);
}

/*
 * Notes the words at one stride and seeks those at another. The strides are prime, so the two meet
 * once in about 4 KiB of a repeat, at whatever distance. One word that recurs may be mere padding.
 */
static bool repeats_words(const uint8_t *plain, size_t size)
{
	uint16_t noted[1 << NOTED_SLOT_BITS] = { 0 };
	size_t last = size - sizeof(uint64_t);
	unsigned found = 0;

	for (size_t i = 1; i * NOTED_STRIDE <= last; i++)
		noted[slot_of_word(plain + i * NOTED_STRIDE)] = (uint16_t)i;
	for (size_t at = 1; at <= last && found < 2; at += SOUGHT_STRIDE) {
		uint16_t *slot = &noted[slot_of_word(plain + at)];
		size_t other = (size_t)*slot * NOTED_STRIDE;

		if (!memcmp(plain + other, plain + at, sizeof(uint64_t)) && other && other != at) {
			*slot = 0;
			found++;
		}
	}
	return found == 2;
}

/* This and the next return the compressed size, or 0 if it would be more than `room`. */
static size_t compress_lz4(void *stored, size_t room, const void *plain, size_t size)
{
	return (size_t)LZ4_compress_default(plain, stored, (int)size, (int)room);
}

static size_t compress_zstd(void *stored, size_t room, const void *plain, size_t size, int level)
{
	ZSTD_CCtx *context = ZSTD_createCCtx();
	/* For just this size, level 3 would look for matches of 4 too: slower, and no smaller. */
	bool ready = context &&
		!ZSTD_isError(ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, level)) &&
		!ZSTD_isError(ZSTD_CCtx_setParameter(context, ZSTD_c_minMatch, level == 3 ? 5 : 0));
	size_t bytes = ready ? ZSTD_compress2(context, stored, room, plain, size) : 0;

	ZSTD_freeCCtx(context);
	return ZSTD_isError(bytes) ? 0 : bytes;
}

bool chunk_looks_compressible(const void *plain, unsigned blocks)
{
	return blocks < PROBED_BLOCKS_MIN || favours_some_bytes(plain, blocks * BLOCK_BYTES) ||
		repeats_words(plain, blocks * BLOCK_BYTES);
}

struct chunk chunk_compress(struct compression compression, void *stored, const void *plain,
			    unsigned blocks)
{
	size_t size = blocks * BLOCK_BYTES, bytes = 0;
	size_t room = size - DIV_ROUND_UP(blocks, SAVING_MIN) * BLOCK_BYTES;

	if (!room || !compression.kind || !chunk_looks_compressible(plain, blocks))
		return (struct chunk){ 0 };

	bool uneven = favours_some_bytes(plain, size);

	/* Even bytes can shrink only by their repeats, which LZ4 tells much sooner than zstd. */
	if (compression.kind == COMPRESSION_LZ4 || !uneven)
		bytes = compress_lz4(stored, room, plain, size);
	if (compression.kind == COMPRESSION_ZSTD && (bytes || uneven))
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
