#include <criterion/criterion.h>

#include "base/text.h"
#include "tests/support/rng.h"

TestSuite(text, .timeout = 60);

Test(text, escapes_exactly_what_is_not_plain)
{
	static const char *const cases[][2] = {
		{ "", "" },
		{ "naïve 日本 🐄", "naïve 日本 🐄" },
		{ "a\nb\tc\\", "a\\nb\\tc\\\\" },
		{ "\033[2J\177", "\\x1b[2J\\x7f" },
		{ "\xc2\x9b", "\\xc2\\x9b" },					  /* C1 */
		{ "\xe2\x80\xae\xe2\x80\xac", "\\xe2\\x80\\xae\\xe2\\x80\\xac" }, /* override */
		{ "\xc0\xaf", "\\xc0\\xaf" },					  /* overlong */
		{ "\xed\xa0\x80", "\\xed\\xa0\\x80" },				  /* surrogate */
		{ "\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80" }, /* beyond Unicode */
		{ "\xe6\x97", "\\xe6\\x97" },			/* cut short */
		{ "\xe6z\xff", "\\xe6z\\xff" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char out[64];

		text_escape(out, sizeof(out), cases[i][0], strlen(cases[i][0]));
		cr_assert_str_eq(out, cases[i][1]);
	}
}

Test(text, cuts_only_what_does_not_fit_and_only_between_characters)
{
	char out[8];

	cr_assert_str_eq(text_escape(out, sizeof(out), "1234567", 7), "1234567");
	cr_assert_str_eq(text_escape(out, sizeof(out), "12345678", 8), "1234...");
	cr_assert_str_eq(text_escape(out, sizeof(out), "日本語", 9), "日...");
	cr_assert_str_eq(text_escape(out, sizeof(out), "a\0\0", 3), "a...");
	cr_assert_str_eq(text_escape(out, 3, "1234", 4), "..");
}

Test(text, any_bytes_in_any_buffer_give_a_prefix_of_the_printed_form)
{
	struct rng rng = rng_for_test(0);

	for (unsigned round = 0; round < 2000; round++) {
		size_t length = rng_between(&rng, 1, 12), size = rng_between(&rng, 4, 50);
		char *name = malloc(length), *out = malloc(size);
		char whole[64];
		FILE *stream = fmemopen(whole, sizeof(whole), "w");

		rng_fill(&rng, name, length);
		text_print(stream, name, length);
		fclose(stream);
		text_escape(out, size, name, length);
		cr_assert_null(strpbrk(whole, "\a\b\t\n\r\033\177\377"));
		if (strlen(whole) < size)
			cr_assert_str_eq(out, whole);
		else
			cr_assert_eq(strncmp(out, whole, strlen(out) - 3), 0);
		free(name);
		free(out);
	}
}
