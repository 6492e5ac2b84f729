/*
 * Packed keys.
 *
 * A position is four unsigned fields that sort upwards: the inode, the offset, and the
 * complements of the snapshot ID's two halves. A format gives each a base and a width in bytes.
 *
 * P1. A packed position is its fields less their bases, big-endian, so within one format
 *     positions compare as byte strings.
 * P2. A key that does not fit its node's format is stored in bkey_format_full, which fits all.
 * P3. Packing and unpacking move whole words: a buffer needs PACK_SLACK bytes after its keys.
 */
#pragma once

#include <string.h>

#include "format/bkey.h"

enum {
	PACK_FIELDS = 4,
	PACK_POS_MAX = 24,
	PACK_SLACK = 8,
};

struct bkey_format {
	uint64_t base[PACK_FIELDS];
	uint8_t width[PACK_FIELDS];
} ON_DISK;

enum bkey_flag {
	BKEY_PACKED = 1 << 0, /* in the node's format, not in bkey_format_full */
};

/* The position follows, and then the value. */
struct bkey_packed {
	uint8_t type;
	uint8_t flags;
	uint16_t size;
	uint8_t bytes[];
} ON_DISK;

/* The bounds of each field over some keys. */
struct pack_range {
	uint64_t min[PACK_FIELDS];
	uint64_t max[PACK_FIELDS];
};

#define PACK_RANGE_EMPTY                                                                           \
	((struct pack_range){ .min = { UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX } })

extern const struct bkey_format bkey_format_full;

void pack_range_add(struct pack_range *range, struct bpos pos);

/* The narrowest format that fits the range. */
struct bkey_format bkey_format_for(const struct pack_range *range);
const char *bkey_format_validate(const struct bkey_format *format);
void bkey_format_print(FILE *out, const struct bkey_format *format);

static inline unsigned bkey_format_bytes(const struct bkey_format *format)
{
	return format->width[0] + format->width[1] + format->width[2] + format->width[3];
}

enum pack_result {
	PACK_EXACT,
	PACK_ROUNDED_UP, /* to the next position that the format can hold */
	PACK_BEYOND,	 /* it holds no later one, and nothing was stored */
};

enum pack_result bpos_pack(const struct bkey_format *format, struct bpos pos, uint8_t *out);

/* Stores `key` in the format if it fits, else in the full one. Returns the bytes used. */
size_t bkey_pack(const struct bkey_format *format, const struct bkey *key, void *out);

/*
 * Unpacks a key that came from a device, reading at most `room` bytes and the slack. Returns
 * the bytes it takes, or 0 if it is malformed.
 */
size_t bkey_unpack_checked(const struct bkey_format *format, const void *in, size_t room,
			   struct bkey *key);

/* `width` big-endian bytes, from 0 to 8. */
static inline uint64_t pack_load(const uint8_t *bytes, unsigned width)
{
	uint64_t word;

	memcpy(&word, bytes, sizeof(word));
	return width ? __builtin_bswap64(word) >> (64 - 8 * width) : 0;
}

static inline struct bpos bpos_unpack(const struct bkey_format *format, const uint8_t *bytes)
{
	uint64_t field[PACK_FIELDS];

	for (int i = 0; i < PACK_FIELDS; i++) {
		field[i] = format->base[i] + pack_load(bytes, format->width[i]);
		bytes += format->width[i];
	}
	return POS(field[0], field[1], ~(field[2] << 32 | field[3]));
}

static inline struct bkey bkey_unpack(const struct bkey_format *format,
				      const struct bkey_packed *packed)
{
	return (struct bkey){ .pos = bpos_unpack(format, packed->bytes),
			      .type = packed->type,
			      .size = packed->size,
			      .value = packed->bytes + bkey_format_bytes(format) };
}

/* Compares two positions of `length` bytes that were packed in the same format. */
static inline int packed_compare(const uint8_t *a, const uint8_t *b, unsigned length)
{
	for (unsigned at = 0; at < length; at += 8) {
		unsigned width = MIN(length - at, 8);
		uint64_t left = pack_load(a + at, width), right = pack_load(b + at, width);

		if (left != right)
			return left < right ? -1 : 1;
	}
	return 0;
}
