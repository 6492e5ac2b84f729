#include "format/tag.h"

#include <string.h>

#include "base/xxh3.h"

const char *tag_kind_name(enum tag_kind kind)
{
	static const char *const names[TAG_KINDS] = { "crc32c", "xxh3", "poly1305", "none" };

	return names[kind];
}

struct block_tag tag_begin(const struct tag_keys *keys, enum tag_kind kind)
{
	if (keys->cipher)
		return (struct block_tag){ .kind = TAG_POLY1305, .nonce = nonce_new() };
	return (struct block_tag){ .kind = (uint8_t)kind };
}

bool tag_follows(const struct block_tag *tag, const struct block_tag *previous)
{
	if (tag->kind != previous->kind)
		return false;
	return tag->kind != TAG_POLY1305 ||
		(tag->index == previous->index + 1 &&
		 !memcmp(&tag->nonce, &previous->nonce, sizeof(tag->nonce)));
}

static struct checksum sum_of(const struct tag_keys *keys, enum tag_kind kind, const void *block)
{
	struct checksum sum = { 0 };

	if (kind == TAG_CRC32C)
		sum.low = checksum_block(keys->seed, block);
	else if (kind == TAG_XXH3)
		sum.low = XXH3_64bits_withSeed(block, BLOCK_BYTES, keys->seed.low);
	return sum;
}

static struct sealing sealing_of(const struct tag_keys *keys, const struct block_tag *tag)
{
	return (struct sealing){ &keys->cipher->data, tag->nonce, .index = tag->index };
}

void tag_make(const struct tag_keys *keys, struct block_tag *tag, void *stored, const void *plain)
{
	if (tag->kind == TAG_POLY1305) {
		struct sealing how = sealing_of(keys, tag);

		tag->sum = cipher_seal(&how, stored, plain, BLOCK_BYTES);
		return;
	}
	if (stored != plain)
		memcpy(stored, plain, BLOCK_BYTES);
	tag->sum = sum_of(keys, tag->kind, stored);
}

/* `plain` is NULL or `stored`. */
static bool check(const struct tag_keys *keys, const struct block_tag *tag, const void *stored,
		  void *plain)
{
	if ((tag->kind == TAG_POLY1305) != !!keys->cipher)
		return false;
	if (!keys->cipher)
		return checksum_equal(sum_of(keys, tag->kind, stored), tag->sum);

	struct sealing how = sealing_of(keys, tag);

	return cipher_open(&how, plain, stored, BLOCK_BYTES, tag->sum);
}

bool tag_verify(const struct tag_keys *keys, const struct block_tag *tag, const void *stored)
{
	return check(keys, tag, stored, NULL);
}

bool tag_open(const struct tag_keys *keys, const struct block_tag *tag, void *block)
{
	return check(keys, tag, block, block);
}
