#include "format/compression.h"

#include <criterion/criterion.h>
#include <errno.h>

#include "tests/support/rng.h"

static uint8_t plain[WINDOW_BYTES], stored[WINDOW_BYTES], back[WINDOW_BYTES];

static const struct compression lz4 = { COMPRESSION_LZ4, 0 }, zstd = { COMPRESSION_ZSTD, 0 };

static void start(void)
{
	rng_fill(&(struct rng){ 1 }, plain, sizeof(plain));
}

TestSuite(compression, .init = start, .timeout = 60);

/* How many blocks the start of `plain` takes as a chunk, or 0 if it is not made one. */
static unsigned stored_blocks(struct compression compression, unsigned blocks)
{
	memset(stored, 0xff, sizeof(stored));

	struct chunk chunk = chunk_compress(compression, stored, plain, blocks);

	if (!chunk.blocks)
		return 0;
	cr_assert_null(chunk_validate(chunk));
	cr_assert_eq(chunk_decompress(chunk, back, stored), 0);
	cr_assert_arr_eq(back, plain, blocks * BLOCK_BYTES);
	for (size_t at = chunk.bytes; at % BLOCK_BYTES; at++)
		if (stored[at])
			cr_assert_fail("the last block is not padded with zeros");
	return chunk_stored_blocks(chunk);
}

Test(compression, random_bytes_stay_plain)
{
	for (unsigned blocks = 1; blocks <= WINDOW_BLOCKS; blocks++)
		cr_assert_eq(stored_blocks(lz4, blocks) + stored_blocks(zstd, blocks), 0);
}

Test(compression, random_pages_are_noticed_early_in_spite_of_their_headers)
{
	for (size_t at = 0; at < sizeof(plain); at += BLOCK_BYTES)
		memset(plain + at, 0, 24);
	for (unsigned blocks = 16; blocks <= WINDOW_BLOCKS; blocks++)
		cr_assert(!chunk_looks_compressible(plain, blocks), "%u blocks", blocks);
}

Test(compression, a_chunk_must_save_enough)
{
	memset(plain, 0, 3 * BLOCK_BYTES);
	cr_assert_eq(stored_blocks(zstd, 1), 0);
	cr_assert_eq(stored_blocks(zstd, 2), 1);
	cr_assert_eq(stored_blocks(zstd, 8), 6);
	cr_assert_eq(stored_blocks(zstd, 64), 0);
}

Test(compression, zstd_is_tried_on_uneven_bytes_that_never_repeat)
{
	for (size_t i = 0; i < sizeof(plain); i++)
		plain[i] &= 63;
	cr_assert_eq(stored_blocks(lz4, 64), 0);
	cr_assert_eq(stored_blocks(zstd, 64), 49);
}

Test(compression, zstd_is_tried_on_even_bytes_that_repeat)
{
	for (size_t i = 30001; i < sizeof(plain); i++)
		plain[i] = plain[i - 30001];
	cr_assert_eq(stored_blocks(zstd, 64), 8);
}

Test(compression, short_random_words_that_recur_are_found)
{
	struct rng rng = { 2 };

	for (size_t at = 16 * KIB; at < sizeof(plain); at += 16)
		memcpy(plain + at, plain + rng_below(&rng, KIB) * 16, 16);
	cr_assert(stored_blocks(lz4, 64) && stored_blocks(zstd, 64));
}

Test(compression, a_chunk_yields_its_size_exactly_or_nothing)
{
	memset(plain, 7, sizeof(plain));
	for (int i = 0; i < 2; i++) {
		const struct chunk good = chunk_compress(i ? lz4 : zstd, stored, plain, 8);
		const struct chunk wrong[] = { { good.compression, 7, good.bytes },
					       { good.compression, 9, good.bytes },
					       { good.compression, 8, good.bytes - 1 },
					       { good.compression, 8, good.bytes + 1 },
					       { i ? zstd : lz4, 8, good.bytes } };

		for (size_t j = 0; j < ARRAY_SIZE(wrong); j++) {
			back[wrong[j].blocks * BLOCK_BYTES] = 0xaa;
			cr_assert_eq(chunk_decompress(wrong[j], back, stored), -EINVAL);
			cr_assert_eq(back[wrong[j].blocks * BLOCK_BYTES], 0xaa);
		}
	}
}
