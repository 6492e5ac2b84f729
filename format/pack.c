#include "format/pack.h"

#include <inttypes.h>

const struct bkey_format bkey_format_full = { .width = { 8, 8, 4, 4 } };

static void split_fields(struct bpos pos, uint64_t field[PACK_FIELDS])
{
	field[0] = pos.inode;
	field[1] = pos.offset;
	field[2] = ~pos.snapshot >> 32;
	field[3] = ~pos.snapshot & UINT32_MAX;
}

static uint64_t width_max(unsigned width)
{
	return bit_range(0, 8 * width);
}

/* Overwrites a whole word, so fields must be stored in order. */
static void store_field(uint8_t *bytes, uint64_t value, unsigned width)
{
	/* The shift wraps only for an empty field, whose value is 0. */
	uint64_t word = __builtin_bswap64(value << (64 - 8 * width) % 64);

	memcpy(bytes, &word, sizeof(word));
}

void pack_range_add(struct pack_range *range, struct bpos pos)
{
	uint64_t field[PACK_FIELDS];

	split_fields(pos, field);
	for (int i = 0; i < PACK_FIELDS; i++) {
		range->min[i] = MIN(range->min[i], field[i]);
		range->max[i] = MAX(range->max[i], field[i]);
	}
}

struct bkey_format bkey_format_for(const struct pack_range *range)
{
	struct bkey_format format = { 0 };

	if (range->min[0] > range->max[0])
		return format;
	for (int i = 0; i < PACK_FIELDS; i++) {
		uint64_t span = range->max[i] - range->min[i];
		unsigned width = span ? bit_last(span) / 8 + 1 : 0;
		uint64_t highest_base = width_max(bkey_format_full.width[i]) - width_max(width);
		/* Later keys mostly have higher inodes and offsets, but lower snapshot fields. */
		uint64_t base = i < 2 ? range->min[i] :
					range->max[i] - MIN(range->max[i], width_max(width));

		format.width[i] = (uint8_t)width;
		format.base[i] = MIN(base, highest_base);
	}
	return format;
}

const char *bkey_format_validate(const struct bkey_format *format)
{
	for (int i = 0; i < PACK_FIELDS; i++) {
		unsigned full = bkey_format_full.width[i];

		if (format->width[i] > full)
			return "key format has a field that is too wide";
		if (format->base[i] > width_max(full) - width_max(format->width[i]))
			return "key format has a field that can overflow";
	}
	return NULL;
}

void bkey_format_print(FILE *out, const struct bkey_format *format)
{
	static const char *const names[PACK_FIELDS] = { "inode", "offset", "~branch", "~sequence" };

	for (int i = 0; i < PACK_FIELDS; i++)
		fprintf(out, "%s%s=%" PRIu64 "+%uB", i ? " " : "", names[i], format->base[i],
			format->width[i]);
}

enum pack_result bpos_pack(const struct bkey_format *format, struct bpos pos, uint8_t *out)
{
	uint64_t field[PACK_FIELDS], packed[PACK_FIELDS] = { 0 };
	int fitted = 0;

	split_fields(pos, field);
	for (; fitted < PACK_FIELDS; fitted++) {
		if (field[fitted] < format->base[fitted] ||
		    field[fitted] - format->base[fitted] > width_max(format->width[fitted]))
			break;
		packed[fitted] = field[fitted] - format->base[fitted];
	}

	/* A field below its base rounds up to zero. One above its range carries, as in addition. */
	if (fitted < PACK_FIELDS && field[fitted] > format->base[fitted]) {
		int carry = fitted - 1;

		while (carry >= 0 && packed[carry] == width_max(format->width[carry]))
			packed[carry--] = 0;
		if (carry < 0)
			return PACK_BEYOND;
		packed[carry]++;
	}

	for (int i = 0; i < PACK_FIELDS; i++) {
		store_field(out, packed[i], format->width[i]);
		out += format->width[i];
	}
	return fitted == PACK_FIELDS ? PACK_EXACT : PACK_ROUNDED_UP;
}

size_t bkey_pack(const struct bkey_format *format, const struct bkey *key, void *out)
{
	struct bkey_packed *packed = out;

	packed->type = key->type;
	packed->flags = BKEY_PACKED;
	packed->size = key->size;
	if (bpos_pack(format, key->pos, packed->bytes) != PACK_EXACT) {
		format = &bkey_format_full;
		packed->flags = 0;
		bpos_pack(format, key->pos, packed->bytes);
	}

	unsigned pos_bytes = bkey_format_bytes(format);

	if (key->size)
		memcpy(packed->bytes + pos_bytes, key->value, key->size);
	return sizeof(*packed) + pos_bytes + key->size;
}

size_t bkey_unpack_checked(const struct bkey_format *format, const void *in, size_t room,
			   struct bkey *key)
{
	const struct bkey_packed *packed = in;

	if (room < sizeof(*packed) || packed->flags & ~BKEY_PACKED)
		return 0;
	if (!(packed->flags & BKEY_PACKED))
		format = &bkey_format_full;

	size_t bytes = sizeof(*packed) + bkey_format_bytes(format) + packed->size;

	if (bytes > room)
		return 0;
	*key = bkey_unpack(format, packed);
	return bytes;
}
