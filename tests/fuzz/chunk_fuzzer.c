/* An input is a kind of compression, a number of blocks, and bytes that are said to be a chunk. */
#include <errno.h>

#include "format/compression.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/require.h"

struct input {
	uint8_t kind, blocks;
	uint8_t bytes[];
};

static void survives_compression(struct chunk chunk, const uint8_t *plain)
{
	size_t size = chunk.blocks * BLOCK_BYTES;
	uint8_t *stored = malloc(size), *back = malloc(size);

	REQUIRE(stored && back);
	chunk = chunk_compress(chunk.compression, stored, plain, chunk.blocks);
	if (chunk.blocks)
		REQUIRE(!chunk_validate(chunk) && !chunk_decompress(chunk, back, stored) &&
			!memcmp(back, plain, size));
	free(stored);
	free(back);
}

/* The libraries are not instrumented, so the sanitizer would miss their writes beyond the end. */
static uint8_t *decompress_over(struct chunk chunk, const void *stored, uint8_t old, int *result)
{
	size_t size = chunk.blocks * BLOCK_BYTES;
	uint8_t *plain = malloc(size + BLOCK_BYTES);

	REQUIRE(plain);
	memset(plain, old, size + BLOCK_BYTES);
	*result = chunk_decompress(chunk, plain, stored);
	REQUIRE(plain[size] == old && !memcmp(plain + size, plain + size + 1, BLOCK_BYTES - 1));
	return plain;
}

void fuzz_one(const uint8_t *input, size_t size)
{
	const struct input *fields = (const void *)input;

	if (size < sizeof(*fields))
		return;

	struct chunk chunk = { { fields->kind, 1 },
			       fields->blocks,
			       (uint32_t)(size - sizeof(*fields)) };
	int result, again;

	if (chunk_validate(chunk))
		return;

	uint8_t *plain = decompress_over(chunk, fields->bytes, 0x55, &result);
	uint8_t *other = decompress_over(chunk, fields->bytes, 0xaa, &again);

	REQUIRE(result == again && (!result || result == -EINVAL));
	if (!result) {
		/* Nothing that the buffer held before shows through. */
		REQUIRE(!memcmp(plain, other, chunk.blocks * BLOCK_BYTES));
		survives_compression(chunk, plain);
	}
	free(plain);
	free(other);
}

void fuzz_make_seeds(void)
{
	static uint8_t plain[WINDOW_BYTES], seed[sizeof(struct input) + WINDOW_BYTES];
	struct input *input = (void *)seed;

	for (size_t i = 0; i < sizeof(plain); i++)
		plain[i] = (uint8_t)(i % 997 < 40 ? i * i >> 5 : i % 7);
	for (input->kind = COMPRESSION_LZ4; input->kind < COMPRESSION_KINDS; input->kind++) {
		for (input->blocks = 2; input->blocks <= WINDOW_BLOCKS; input->blocks *= 2) {
			struct chunk chunk = chunk_compress((struct compression){ input->kind, 0 },
							    input->bytes, plain, input->blocks);

			REQUIRE(chunk.blocks);
			fuzz_seed(seed, sizeof(*input) + chunk.bytes);
		}
	}
}
