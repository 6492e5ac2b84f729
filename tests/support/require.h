/* Checks that abort, for code that also runs outside Criterion or on a thread of its own. */
#pragma once

#include <inttypes.h>
#include <stdio.h>

#include "base/error.h"
#include "tests/support/rng.h"

#define REQUIRE(condition) ((condition) ? (void)0 : require_fail(__FILE__, __LINE__, #condition, 0))
#define REQUIRE_OK(call)                                                                           \
	({                                                                                         \
		int call_result = (call);                                                          \
		call_result ? require_fail(__FILE__, __LINE__, #call, call_result) : (void)0;      \
	})

static inline _Noreturn void require_fail(const char *file, int line, const char *what, int error)
{
	fprintf(stderr, "%s:%d: failed with COWFS_SEED=%" PRIu64 ": %s%s%s\n", file, line,
		test_seed(), what, error ? ": " : "", error ? error_message(error) : "");
	abort();
}
