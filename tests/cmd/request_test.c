#include <criterion/criterion.h>
#include <errno.h>
#include <stdio.h>

#include "cmd/control/request.h"
#include "tests/support/rng.h"

TestSuite(request, .timeout = 60);

#define PARSE(literal, request) control_request_parse(literal, sizeof(literal) - 1, request)

Test(request, survives_the_wire_without_its_absent_fields)
{
	struct control_request sent = {
		"snapshot create",
		{ { "absent", NULL }, { "name", "\xff\n=" }, { "flag", "" } },
	};
	struct control_request got;
	char bytes[64];
	ssize_t length = control_request_encode(&sent, bytes, sizeof(bytes));

	cr_assert_gt(length, 0);
	cr_assert_eq(control_request_parse(bytes, (size_t)length, &got), 0);
	cr_assert_str_eq(got.command, sent.command);
	cr_assert_str_eq(control_request_get(&got, "name"), "\xff\n=");
	cr_assert_str_eq(control_request_get(&got, "flag"), "");
	cr_assert_null(control_request_get(&got, "absent"));
	cr_assert_eq(control_request_encode(&sent, bytes, (size_t)length - 1), -E2BIG);
}

Test(request, is_refused_when_malformed)
{
	struct control_request got;

	cr_assert_eq(PARSE("", &got), -EBADMSG);
	cr_assert_eq(PARSE("\0", &got), -EBADMSG);
	cr_assert_eq(PARSE("sync", &got), -EBADMSG);
	cr_assert_eq(PARSE("sync\0key\0", &got), -EBADMSG);
	cr_assert_eq(PARSE("sync\0key\0value", &got), -EBADMSG);
	cr_assert_eq(PARSE("sync\0\0value\0", &got), -EBADMSG);
	cr_assert_eq(PARSE("sync\0key\0a\0key\0b\0", &got), -EBADMSG);
}

Test(request, has_a_bounded_number_of_fields)
{
	char bytes[1024] = "x";
	size_t length = 2;
	struct control_request got;

	for (int count = 1; count <= CONTROL_FIELDS_MAX + 1; count++) {
		length += (size_t)sprintf(bytes + length, "%d", count) + 2;
		cr_assert_eq(control_request_parse(bytes, length, &got),
			     count <= CONTROL_FIELDS_MAX ? 0 : -EBADMSG);
	}
}

Test(request, whatever_parses_encodes_to_the_same_bytes)
{
	struct rng rng = rng_for_test(0);
	unsigned accepted = 0;

	for (int round = 0; round < 20000; round++) {
		/* Exactly sized, so that the sanitizer sees any read past the end. */
		size_t length = 1 + rng_below(&rng, 24);
		char *bytes = malloc(length), again[24];
		struct control_request got;

		for (size_t i = 0; i < length; i++)
			bytes[i] = "\0ab\xff"[rng_below(&rng, 4)];
		if (!control_request_parse(bytes, length, &got)) {
			cr_assert_eq(control_request_encode(&got, again, length), (ssize_t)length);
			cr_assert_eq(memcmp(bytes, again, length), 0);
			accepted++;
		}
		free(bytes);
	}
	cr_assert_gt(accepted, 500);
}
