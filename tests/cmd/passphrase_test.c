#include "cmd/passphrase.h"

#include <criterion/criterion.h>
#include <errno.h>

static struct typed_passphrase got;

#define DECODE(literal) passphrase_decode((const uint8_t *)(literal), sizeof(literal) - 1, &got)
#define MEANS(literal, expected)                                                                   \
	do {                                                                                       \
		cr_assert_eq(DECODE(literal), 0);                                                  \
		cr_assert_eq(got.length, sizeof(expected) - 1);                                    \
		cr_assert_arr_eq(got.bytes, expected, got.length);                                 \
	} while (0)

Test(passphrase, line_ends_and_marks_do_not_count)
{
	MEANS("pass word", "pass word");
	MEANS("pass word\n", "pass word");
	MEANS("pass word\r\n\r\n", "pass word");
	MEANS("\xef\xbb\xbfpass word\r\n", "pass word");
	MEANS("two\r\nlines\r\n", "two\nlines");
}

Test(passphrase, utf16_means_the_same_as_utf8)
{
	MEANS("\xff\xfep\0\xe4\0\xac\x20\x3d\xd8\x11\xdd\r\0\n\0", "pä€🔑");
	MEANS("\xfe\xff\0p\0\xe4\x20\xac\xd8\x3d\xdd\x11\0\n", "pä€🔑");
}

Test(passphrase, all_other_bytes_count)
{
	MEANS(" spaces\t \n", " spaces\t ");
	MEANS("a\0\xff\rz", "a\0\xff\rz");
	MEANS("\xff\xfexyz", "\xff\xfexyz");
}

Test(passphrase, an_empty_or_overlong_one_is_refused)
{
	static const uint8_t zeros[COWFS_PASSPHRASE_MAX + 1];

	cr_assert_eq(DECODE(""), -EINVAL);
	cr_assert_eq(DECODE("\xef\xbb\xbf\r\n"), -EINVAL);
	cr_assert_eq(DECODE("\xff\xfe"), -EINVAL);
	cr_assert_eq(passphrase_decode(zeros, sizeof(zeros) - 1, &got), 0);
	cr_assert_eq(passphrase_decode(zeros, sizeof(zeros), &got), -EINVAL);
}
