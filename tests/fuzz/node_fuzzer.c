/* An input is the pieces of a node, which is parsed, loaded, searched, printed and written again.
 */
#include "btree/node_io.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/plain_text.h"
#include "tests/fuzz/sample.h"

static void search_and_print(const struct node *node, const struct key_schema *schema)
{
	struct node_cursor cursor = { .node = node };
	struct bkey key;

	while (node_next(&cursor, &key)) {
		REQUIRE(node_find(node, key.pos).value == key.value);
		REQUIRE(!bkey_validate(schema, node->tree, node->level, &key));
		bkey_print(plain_sink(), schema, node->tree, &key);
	}
}

static void write_again(struct btree *btree, struct node *node)
{
	struct node_write write = { 0 };
	struct node_image image;

	if (node_seal_whole(btree, node, 1, &write))
		return;

	uint8_t *bytes = realloc(write.buffer, write.blocks * BLOCK_BYTES + PACK_SLACK);

	REQUIRE(bytes);
	REQUIRE(!node_image_parse(bytes, write.blocks, btree->options.ring.filesystem, NULL,
				  &image));
	REQUIRE(!node_image_validate(&image, &btree->options.schema));
	REQUIRE(image.bsets[0].header->keys == node->totals.count);
	free(bytes);
}

static void use(const struct sample *sample, const struct node_image *image)
{
	static struct btree btree;
	const struct node_header *header = image->header;
	struct node *node = node_new(header->tree, header->level, header->min, header->max);

	btree.options = (struct btree_options){ .ring = sample->ring, .schema = sample->schema };
	REQUIRE_OK(node_take_image(node, image));
	bkey_format_print(plain_sink(), &header->format);
	search_and_print(node, &sample->schema);
	write_again(&btree, node);
	node_drop_keys(node);
	free(node);
}

void fuzz_one(const uint8_t *input, size_t size)
{
	static uint8_t bucket[BUCKET_BYTES];
	const struct sample *sample = sample_get(SAMPLE_FLAT);
	size_t blocks = pieces_expand(input, size, bucket, BUCKET_BLOCKS);
	/* No larger than a load would make it, so that the sanitizer sees any read beyond. */
	uint8_t *bytes = malloc(blocks * BLOCK_BYTES + PACK_SLACK);
	struct node_image image;

	REQUIRE(bytes);
	memcpy(bytes, bucket, blocks * BLOCK_BYTES);
	memset(bucket, 0, blocks * BLOCK_BYTES);
	if (blocks &&
	    !node_image_parse(bytes, (unsigned)blocks, sample->ring.filesystem, NULL, &image) &&
	    !node_image_validate(&image, &sample->schema))
		use(sample, &image);
	free(bytes);
}

void fuzz_make_seeds(void)
{
	static uint8_t bucket[BUCKET_BYTES];

	for (int id = 0; id < SAMPLE_COUNT; id++) {
		const struct sample *sample = sample_get(id);

		for (size_t i = 0; i < sample->nodes.count; i++) {
			struct place node = sample->nodes.items[i];

			sim_disk_peek(sample->disk, bucket, node.size, node.offset);
			pieces_seed("", 0, bucket, node.size / BLOCK_BYTES);
		}
	}
}
