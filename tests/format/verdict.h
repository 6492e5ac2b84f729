/* Asserting what a validator says, and capturing what a printer prints. */
#pragma once

#include <criterion/criterion.h>
#include <stdio.h>
#include <string.h>

#define assert_valid(verdict)                                                                      \
	do {                                                                                       \
		const char *why = (verdict);                                                       \
		cr_assert_null(why, "refused: %s", why);                                           \
	} while (0)

#define assert_invalid(verdict, words)                                                             \
	do {                                                                                       \
		const char *why = (verdict);                                                       \
		cr_assert(why &&strstr(why, words), "expected '%s', got '%s'", words,              \
			  why ?: "valid");                                                         \
	} while (0)

/* Makes `change`, expects a refusal with these words, and puts `subject` back as it was. */
#define assert_spoilt_by(subject, change, verdict, words)                                          \
	do {                                                                                       \
		__typeof__(subject) saved = (subject);                                             \
		assert_valid(verdict);                                                             \
		change;                                                                            \
		assert_invalid(verdict, words);                                                    \
		(subject) = saved;                                                                 \
	} while (0)

/* `call` prints to the stream `out`. */
#define assert_prints(call, words)                                                                 \
	do {                                                                                       \
		char text[4096] = "";                                                              \
		FILE *out = fmemopen(text, sizeof(text) - 1, "w");                                 \
		call;                                                                              \
		fclose(out);                                                                       \
		cr_assert(strstr(text, words), "expected '%s' in '%s'", words, text);              \
	} while (0)
