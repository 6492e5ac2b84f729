#include <criterion/criterion.h>

#include "btree/bset.h"
#include "tests/support/positions.h"

TestSuite(bset, .timeout = 120);

enum {
	KEYS_MAX = 3000
};

static struct bpos positions[KEYS_MAX];
static struct bkey keys[KEYS_MAX];
static uint8_t values[BKEY_VALUE_MAX + KEYS_MAX];

static size_t make_keys(struct rng *rng, struct bpos origin, unsigned bits)
{
	size_t most = rng_below(rng, KEYS_MAX), wanted = most >> rng_below(rng, 12), count = 0;
	uint64_t sizes = rng_one_in(rng, 8) ? BKEY_VALUE_MAX / 4 : rng_between(rng, 1, 20);

	for (size_t i = 0; i < wanted; i++)
		positions[i] = random_position_near(rng, origin, bits);
	qsort(positions, wanted, sizeof(*positions), compare_positions);
	for (size_t i = 0; i < wanted; i++)
		if (!i || !bpos_equal(positions[i - 1], positions[i]))
			keys[count++] =
				(struct bkey){ positions[i], KEY_INODE,
					       (uint16_t)rng_below(rng, sizes), values + i };
	return count;
}

static bool search_is_right(const struct bset *set, size_t count, const uint32_t *offsets,
			    struct bpos pos)
{
	size_t low = 0, high = count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (bpos_before(keys[middle].pos, pos))
			low = middle + 1;
		else
			high = middle;
	}
	return bset_search(set, pos) == offsets[low];
}

static bool holds_key(const struct bset *set, uint32_t offset, const struct bkey *expected)
{
	struct bkey key = bkey_unpack(&set->format, bset_key(set, offset));

	return bpos_equal(key.pos, expected->pos) && key.size == expected->size &&
		!memcmp(key.value, expected->value, key.size);
}

Test(bset, a_search_finds_what_a_binary_search_does)
{
	struct rng rng = rng_for_test(0);
	uint32_t offsets[KEYS_MAX + 1] = { 0 };

	rng_fill(&rng, values, sizeof(values));
	for (int round = 0; round < 600; round++) {
		unsigned bits = (unsigned)rng_between(&rng, 1, 64);
		size_t count = make_keys(&rng, random_position(&rng), bits), wrong = 0;
		struct key_totals totals;
		struct bset set;

		cr_assert_eq(bset_build(&set, keys, count, &totals), 0);
		for (size_t i = 0; i < count; i++) {
			wrong += !holds_key(&set, offsets[i], &keys[i]);
			offsets[i + 1] = bset_next(&set, offsets[i]);
		}
		for (size_t i = 0; i < count; i++) {
			struct bpos pos = keys[i].pos;

			wrong += !search_is_right(&set, count, offsets, pos);
			pos = random_position_near(&rng, pos, (unsigned)rng_between(&rng, 1, 64));
			wrong += !search_is_right(&set, count, offsets, pos);
		}
		wrong += !search_is_right(&set, count, offsets, POS_MIN);
		wrong += !search_is_right(&set, count, offsets, POS_MAX);
		cr_assert_eq(wrong, 0, "round %d", round);
		cr_assert(set.bytes == offsets[count] && set.bytes == key_totals_bytes(&totals));
		bset_free(&set);
	}
}

Test(bset, the_search_tree_has_a_node_for_every_256_bytes)
{
	struct key_totals totals;
	struct bset set;

	for (size_t i = 0; i < KEYS_MAX; i++)
		keys[i] = (struct bkey){ POS(9, i, 1), KEY_INODE, 10, values };
	cr_assert_eq(bset_build(&set, keys, KEYS_MAX, &totals), 0);
	cr_assert_eq(set.bytes, KEYS_MAX * 16, "a position should pack into two bytes");
	cr_assert_eq(set.tree_size, set.bytes / 256);
	bset_free(&set);
}
