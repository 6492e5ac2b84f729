/* Linked into every Criterion binary: a failure names its seed, and a sanitizer's finding fails. */
#include <criterion/criterion.h>
#include <criterion/hooks.h>
#include <inttypes.h>
#include <stdio.h>

#include "tests/support/rng.h"

/* NOLINTBEGIN(bugprone-reserved-identifier): the sanitizers look these names up. */
const char *__asan_default_options(void);
const char *__ubsan_default_options(void);

const char *__asan_default_options(void)
{
	return "abort_on_error=1";
}

const char *__ubsan_default_options(void)
{
	return "abort_on_error=1:print_stacktrace=1";
}
/* NOLINTEND(bugprone-reserved-identifier) */

ReportHook(POST_ALL)(struct criterion_global_stats *stats)
{
	if (stats->tests_failed)
		fprintf(stderr, "Replay with COWFS_SEED=%" PRIu64 "\n", test_seed());
}
