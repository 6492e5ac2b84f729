/* Linked into every Criterion binary: a failure names its seed, and a sanitizer's finding fails. */
#include <criterion/criterion.h>
#include <criterion/hooks.h>
#include <inttypes.h>
#include <stdio.h>

#include "tests/support/rng.h"

/* Criterion 2.4 leaks in the process that starts the tests. Each test has its own, still checked.
 */
static bool is_runner;

/* NOLINTBEGIN(*-reserved-identifier): the sanitizers look these names up. */
const char *__asan_default_options(void);
const char *__ubsan_default_options(void);
int __lsan_is_turned_off(void);

/* With the usual 256 MiB of quarantine, a third of a test's time goes to faulting pages in. */
const char *__asan_default_options(void)
{
	return "abort_on_error=1:quarantine_size_mb=32";
}

const char *__ubsan_default_options(void)
{
	return "abort_on_error=1:print_stacktrace=1";
}

int __lsan_is_turned_off(void)
{
	return is_runner;
}
/* NOLINTEND(*-reserved-identifier) */

ReportHook(POST_ALL)(struct criterion_global_stats *stats)
{
	is_runner = true;
	if (stats->tests_failed)
		fprintf(stderr, "Replay with COWFS_SEED=%" PRIu64 "\n", test_seed());
}
