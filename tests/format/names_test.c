#include <sys/stat.h>

#include "format/names.h"
#include "tests/format/verdict.h"
#include "tests/support/rng.h"

TestSuite(names, .timeout = 120);

static uint8_t bytes[BKEY_VALUE_MAX];
static struct bkey list = { { 1, NAME_HASH_MIN, 1 }, KEY_DIRENT, 0, bytes };

static bool replace(const char *name, const void *payload, size_t payload_size)
{
	uint8_t out[BKEY_VALUE_MAX];
	int size = name_list_replace(&list, name, strlen(name), payload, payload_size, out);

	if (size >= 0) {
		list.size = (uint16_t)size;
		memcpy(bytes, out, list.size);
	}
	return size >= 0;
}

static bool link_name(const char *name, uint64_t inode)
{
	struct dirent_payload dirent = { inode, dirent_type(S_IFREG) };

	return replace(name, inode ? &dirent : NULL, sizeof(dirent));
}

static uint64_t look_up(const char *name)
{
	const struct named_entry *entry = name_list_find(&list, name, strlen(name));

	return entry ? ((const struct dirent_payload *)named_entry_payload(entry))->inode : 0;
}

Test(names, the_hash_is_siphash_under_the_key_and_fits_a_cookie)
{
	uint8_t key[HASH_KEY_BYTES];

	for (size_t i = 0; i < sizeof(key); i++)
		key[i] = (uint8_t)i;
	/* SipHash-2-4's own test vector: this key, and the bytes 0 to 14. */
	cr_assert_eq(name_hash(key, (const char *)key, 15), UINT64_C(0xa129ca6149be45e5) >> 1);
}

Test(names, a_file_name_is_1_to_255_bytes_and_no_path)
{
	char longest[NAME_LENGTH_MAX + 1];

	memset(longest, 0xff, sizeof(longest));
	cr_assert(file_name_valid(longest, NAME_LENGTH_MAX));
	cr_assert(file_name_valid("...", 3) && file_name_valid(".a", 2));
	cr_assert_not(file_name_valid(longest, NAME_LENGTH_MAX + 1) || file_name_valid("", 0));
	cr_assert_not(file_name_valid(".", 1) || file_name_valid("..", 2));
	cr_assert_not(file_name_valid("a/b", 3) || file_name_valid("a\0b", 3));
}

Test(names, colliding_names_come_and_go_independently)
{
	static const char *const names[] = { "a", "ab", "abc", "b", "ba" };
	uint64_t inodes[ARRAY_SIZE(names)] = { 0 };
	struct rng rng = rng_for_test(0);
	size_t wrong = 0;

	for (int round = 0; round < 5000; round++) {
		size_t which = rng_below(&rng, ARRAY_SIZE(names));

		inodes[which] = rng_below(&rng, 3);
		wrong += !link_name(names[which], inodes[which]) || dirent_validate(&list, NULL);
		for (size_t i = 0; i < ARRAY_SIZE(names); i++)
			wrong += look_up(names[i]) != inodes[i];
	}
	cr_assert_eq(wrong, 0);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		link_name(names[i], 0);
	cr_assert_eq(list.size, 0);
}

Test(names, a_full_list_refuses_another_name_but_not_a_replacement)
{
	char name[NAME_LENGTH_MAX + 1] = "";

	memset(name, 'a', NAME_LENGTH_MAX);
	while (link_name(name, 1))
		name[0]++;
	cr_assert_eq(name[0] - 'a', 15);
	name[0] = 'a';
	cr_assert(link_name(name, 2));
	cr_assert_eq(look_up(name), 2);
	assert_valid(dirent_validate(&list, NULL));
}

static const char *validate_only(key_validate_fn *validate, const char *name, const void *payload,
				 size_t size)
{
	list.size = 0;
	cr_assert(replace(name, payload, size));
	return validate(&list, NULL);
}

#define DIRENT(name, inode, type, size)                                                            \
	validate_only(dirent_validate, name, &(struct dirent_payload){ inode, type }, size)

Test(names, dirent)
{
	assert_invalid(DIRENT("..", 1, 8, 9), "wrong name");
	assert_invalid(DIRENT("a", 0, 8, 9), "wrong target");
	assert_invalid(DIRENT("a", 1, 3, 9), "wrong target");
	assert_invalid(DIRENT("a", 1, 0x18, 9), "wrong target");
	assert_invalid(DIRENT("a", 1, 8, 8), "wrong target");
	assert_valid(DIRENT("a\x1b", 1, 4, 9));
	assert_prints(dirent_print(out, &list), "name=\"a\\x1b\" inode=1 type=d");

#define LIST_REFUSES(change, words)                                                                \
	assert_spoilt_by(list, change, dirent_validate(&list, NULL), words)
	LIST_REFUSES(list.pos.offset = NAME_HASH_MIN - 1, "position");
	LIST_REFUSES(list.pos.offset = NAME_HASH_MAX + 1, "position");
	LIST_REFUSES(list.size--, "crosses");
	LIST_REFUSES(list.size++, "crosses");
	memcpy(bytes + list.size, bytes, list.size);
	LIST_REFUSES(list.size *= 2, "twice");
}

static const char *xattr(const char *name, uint32_t size, uint64_t first_chunk, size_t stored)
{
	uint8_t payload[2 * XATTR_INLINE_MAX] = { 0 };

	*(struct xattr_payload *)payload = (struct xattr_payload){ size, first_chunk };
	return validate_only(xattr_validate, name, payload, sizeof(struct xattr_payload) + stored);
}

Test(names, xattr)
{
	uint64_t chunk = XATTR_CHUNK_OFFSET_MIN;

	assert_valid(xattr("user.a", 0, 0, 0));
	assert_valid(xattr("user.a", XATTR_INLINE_MAX, 0, XATTR_INLINE_MAX));
	assert_valid(xattr("user.a", XATTR_VALUE_MAX, chunk, 0));
	assert_prints(xattr_print(out, &list), "name=\"user.a\" bytes=65536 first_chunk=");
	assert_invalid(xattr("", 0, 0, 0), "name");
	assert_invalid(validate_only(xattr_validate, "user.a", "", 1), "size");
	assert_invalid(xattr("user.a", 5, 0, 4), "size");
	assert_invalid(xattr("user.a", XATTR_VALUE_MAX + 1, chunk, 0), "size");
	assert_invalid(xattr("user.a", 5, chunk, 5), "position");
	assert_invalid(xattr("user.a", 5000, 0, 0), "position");
	assert_invalid(xattr("user.a", 5000, chunk + 1, 0), "position");

	list.pos.offset = chunk;
	assert_spoilt_by(list, list.pos.offset--, xattr_chunk_validate(&list, NULL), "position");
}
