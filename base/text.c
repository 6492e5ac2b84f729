#include "base/text.h"

#include <string.h>

/* One character of a name, or one escaped byte of it. */
struct piece {
	char text[5];
	size_t length;	 /* of the text */
	size_t consumed; /* bytes of the name */
};

size_t text_decode_utf8(const void *text, size_t length, uint32_t *code_point)
{
	static const uint32_t smallest[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	const uint8_t *bytes = text;

	if (bytes[0] < 0x80) {
		*code_point = bytes[0];
		return 1;
	}
	if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
		return 0;

	size_t size = 2 + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
	uint32_t value = bytes[0] & 0x7fU >> size;

	if (size > length)
		return 0;
	for (size_t i = 1; i < size; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		value = value << 6 | (bytes[i] & 0x3f);
	}
	if (value < smallest[size] || value > 0x10ffff || (value >= 0xd800 && value <= 0xdfff))
		return 0;
	*code_point = value;
	return size;
}

static bool is_control(uint32_t code_point)
{
	static const struct {
		uint32_t first, last;
	} controls[] = {
		{ 0x00, 0x1f },	    /* C0 */
		{ 0x7f, 0x9f },	    /* DEL and C1 */
		{ 0x061c, 0x061c }, /* Arabic letter mark */
		{ 0x200e, 0x200f }, /* direction marks */
		{ 0x2028, 0x202e }, /* line separators, embeddings and overrides */
		{ 0x2066, 0x2069 }, /* isolates */
	};

	for (size_t i = 0; i < ARRAY_SIZE(controls); i++)
		if (code_point >= controls[i].first && code_point <= controls[i].last)
			return true;
	return false;
}

static struct piece next_piece(const uint8_t *bytes, size_t length)
{
	static const char hex[] = "0123456789abcdef";
	uint32_t code_point;
	size_t size = text_decode_utf8(bytes, length, &code_point);

	if (bytes[0] == '\n')
		return (struct piece){ "\\n", 2, 1 };
	if (bytes[0] == '\t')
		return (struct piece){ "\\t", 2, 1 };
	if (bytes[0] == '\\')
		return (struct piece){ "\\\\", 2, 1 };
	if (!size || is_control(code_point))
		return (struct piece){ { '\\', 'x', hex[bytes[0] >> 4], hex[bytes[0] & 15] },
				       4,
				       1 };

	struct piece plain = { .length = size, .consumed = size };

	memcpy(plain.text, bytes, size);
	return plain;
}

const char *text_escape(char *out, size_t out_size, const void *name, size_t length)
{
	const uint8_t *bytes = name;
	size_t used = 0;
	size_t cut = 0; /* the last boundary between pieces that leaves room for the dots */

	for (size_t at = 0; at < length;) {
		struct piece piece = next_piece(bytes + at, length - at);

		if (used + piece.length >= out_size) {
			used = cut;
			while (used < cut + strlen("...") && used + 1 < out_size)
				out[used++] = '.';
			break;
		}
		memcpy(out + used, piece.text, piece.length);
		used += piece.length;
		at += piece.consumed;
		if (used + sizeof("...") <= out_size)
			cut = used;
	}
	if (out_size)
		out[used] = '\0';
	return out;
}

void text_print(FILE *stream, const void *name, size_t length)
{
	const uint8_t *bytes = name;

	for (size_t at = 0; at < length;) {
		struct piece piece = next_piece(bytes + at, length - at);

		fputs(piece.text, stream);
		at += piece.consumed;
	}
}
