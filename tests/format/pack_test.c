#include "format/pack.h"
#include "tests/format/verdict.h"
#include "tests/support/positions.h"

TestSuite(pack, .timeout = 120);

enum {
	ROUNDS = 20000,
	MEMBERS = 6,
};

typedef uint8_t packed_position[PACK_POS_MAX + PACK_SLACK];

static struct bpos members[MEMBERS];

static struct bkey_format random_format(struct rng *rng)
{
	struct pack_range range = PACK_RANGE_EMPTY;
	struct bpos origin = random_position(rng);
	unsigned bits = (unsigned)rng_between(rng, 1, 64);

	for (int i = 0; i < MEMBERS; i++) {
		members[i] = random_position_near(rng, origin, bits);
		pack_range_add(&range, members[i]);
	}
	return bkey_format_for(&range);
}

static struct bpos near_a_member(struct rng *rng)
{
	struct bpos member = members[rng_below(rng, MEMBERS)];

	return random_position_near(rng, member, (unsigned)rng_between(rng, 1, 64));
}

Test(pack, successor_and_predecessor_are_adjacent_and_newer_versions_come_first)
{
	struct rng rng = rng_for_test(0);
	size_t wrong = 0;

	cr_assert(bpos_before(POS(1, 1, 9), POS(1, 1, 8)));
	cr_assert(bpos_equal(bpos_successor(POS_LAST(1, UINT64_MAX)), POS_FIRST(2, 0)));
	for (int round = 0; round < ROUNDS; round++) {
		struct bpos pos = random_position(&rng);

		if (!bpos_equal(pos, POS_MAX))
			wrong += !bpos_before(pos, bpos_successor(pos)) ||
				!bpos_equal(bpos_predecessor(bpos_successor(pos)), pos);
	}
	cr_assert_eq(wrong, 0);
}

Test(pack, a_format_holds_its_keys_exactly_and_in_order)
{
	struct rng rng = rng_for_test(0);
	size_t wrong = 0;

	for (int round = 0; round < ROUNDS; round++) {
		struct bkey_format format = random_format(&rng);
		packed_position packed[MEMBERS] = { 0 };

		wrong += bkey_format_validate(&format) != NULL;
		for (int i = 0; i < MEMBERS; i++) {
			wrong += bpos_pack(&format, members[i], packed[i]) != PACK_EXACT;
			wrong += !bpos_equal(bpos_unpack(&format, packed[i]), members[i]);
			wrong += packed_compare(packed[0], packed[i], bkey_format_bytes(&format)) !=
				bpos_compare(members[0], members[i]);
		}
	}
	cr_assert_eq(wrong, 0);
}

/* Steps to the byte string before. False if there is none. */
static bool decrement(uint8_t *bytes, unsigned length)
{
	while (length--)
		if (bytes[length]--)
			return true;
	return false;
}

Test(pack, a_position_that_does_not_fit_rounds_up_to_the_very_next_that_does)
{
	struct rng rng = rng_for_test(0);
	size_t wrong = 0, seen[PACK_BEYOND + 1] = { 0 };

	for (int round = 0; round < ROUNDS * 3; round++) {
		struct bkey_format format = random_format(&rng);
		struct bpos pos = near_a_member(&rng);
		packed_position packed;

		memset(packed, 0xff, sizeof(packed));

		enum pack_result result = bpos_pack(&format, pos, packed);
		int order = bpos_compare(bpos_unpack(&format, packed), pos);

		seen[result]++;
		wrong += order != (result == PACK_EXACT ? 0 : result == PACK_ROUNDED_UP ? 1 : -1);
		if (result == PACK_ROUNDED_UP && decrement(packed, bkey_format_bytes(&format)))
			wrong += !bpos_before(bpos_unpack(&format, packed), pos);
	}
	cr_assert_eq(wrong, 0);
	cr_assert(seen[PACK_EXACT] && seen[PACK_ROUNDED_UP] && seen[PACK_BEYOND]);
}

Test(pack, any_key_comes_back_from_any_format_but_not_from_too_few_bytes)
{
	struct rng rng = rng_for_test(0);
	uint8_t value[40], bytes[128] = { 0 };
	size_t wrong = 0;

	rng_fill(&rng, value, sizeof(value));
	for (int round = 0; round < ROUNDS; round++) {
		struct bkey_format format = random_format(&rng);
		struct bkey key = { near_a_member(&rng), KEY_INODE, round % sizeof(value), value },
			    back;
		size_t size = bkey_pack(&format, &key, bytes);

		wrong += bkey_unpack_checked(&format, bytes, size - 1, &back) != 0;
		wrong += bkey_unpack_checked(&format, bytes, size, &back) != size ||
			!bpos_equal(back.pos, key.pos) || back.type != key.type ||
			back.size != key.size || memcmp(back.value, value, key.size) != 0;
		((struct bkey_packed *)bytes)->flags |= 2;
		wrong += bkey_unpack_checked(&format, bytes, size, &back) != 0;
	}
	cr_assert_eq(wrong, 0);
}

Test(pack, a_format_is_no_wider_than_it_must_be)
{
	struct pack_range range = PACK_RANGE_EMPTY;

	pack_range_add(&range, POS(1000000, 70000, 5));
	pack_range_add(&range, POS(1000255, 70256, 5));

	struct bkey_format format = bkey_format_for(&range);

	cr_assert_arr_eq(format.width, ((uint8_t[]){ 1, 2, 0, 0 }), PACK_FIELDS);
	assert_prints(bkey_format_print(out, &format), "inode=1000000+1B offset=70000+2B");
	assert_spoilt_by(format, format.width[2] = 5, bkey_format_validate(&format), "too wide");
	assert_spoilt_by(format, format.base[0] = UINT64_MAX - 254, bkey_format_validate(&format),
			 "overflow");
}
