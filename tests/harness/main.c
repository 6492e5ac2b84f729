/* The command line of the harnesses. See docs/harnesses.md. */
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <malloc.h>

#include "base/clock.h"
#include "tests/harness/harness.h"
#include "tests/harness/operations.h"

#define ENGINE_AT_WORK                                                                             \
	(TALLY_BIT(DEEP_MOUNTS) | TALLY_BIT(JOURNAL_WRAPS) | TALLY_BIT(EVICTIONS) |                \
	 TALLY_BIT(CLEANED_BUCKETS) | TALLY_BIT(OVERWRITES) | TALLY_BIT(CHECKS))

#define DEVICES_AT_WORK                                                                            \
	(TALLY_BIT(DEVICES_KILLED) | TALLY_BIT(DEVICES_LOST) | TALLY_BIT(DEVICES_CAUGHT_UP))

#define RESHAPING_AT_WORK                                                                          \
	(TALLY_BIT(DEVICES_ADDED) | TALLY_BIT(DEVICES_REMOVED) | TALLY_BIT(DEVICES_REPLACED) |     \
	 TALLY_BIT(DEVICES_RESIZED) | TALLY_BIT(BALANCES) | TALLY_BIT(RESHAPES_STOPPED))

static const struct harness {
	const char *name;
	harness_fn *run;
	enum tally counted; /* by --count */
	uint64_t required;  /* by --thorough */
	bool does_every_operation;
} harnesses[] = {
	{ "model", model_run, TALLY_OPERATIONS,
	  ENGINE_AT_WORK | TALLY_BIT(CHUNK_READS) | TALLY_BIT(NO_SPACE) | TALLY_BIT(REAPS_STOPPED) |
		  TALLY_BIT(BLOCKS_FORETOLD) | TALLY_BIT(STREAMS_RESUMED) |
		  TALLY_BIT(STREAMS_FROM_BOOKMARKS) | TALLY_BIT(BLOCKS_DEDUPLICATED) |
		  TALLY_BIT(BLOCKS_DEFRAGMENTED),
	  true },
	{ "power-cuts", power_cut_run, TALLY_CUTS,
	  ENGINE_AT_WORK | TALLY_BIT(CHUNK_READS) | TALLY_BIT(CUTS_IN_RECOVERY) |
		  TALLY_BIT(CUTS_WITH_THREADS) | TALLY_BIT(CUTS_THAT_LOST_CHANGES) |
		  TALLY_BIT(CUTS_REWOUND) | TALLY_BIT(CUTS_IN_RECEIVING) | TALLY_BIT(RESTARTS) |
		  TALLY_BIT(REAPS_STOPPED),
	  false },
	{ "faults", fault_run, TALLY_CHECKS,
	  TALLY_BIT(FAILED_READS) | TALLY_BIT(FAILED_WRITES) | TALLY_BIT(FAILED_FLUSHES) |
		  TALLY_BIT(FULL_HOSTS) | TALLY_BIT(FAILED_ALLOCATIONS) |
		  TALLY_BIT(TURNED_READ_ONLY) | TALLY_BIT(CARRIED_ON),
	  false },
	{ "stress", stress_run, TALLY_OPERATIONS,
	  ENGINE_AT_WORK | TALLY_BIT(CONTENDED) | TALLY_BIT(CUTS), false },
};

struct request {
	const struct harness *harness;
	uint64_t seed, runs, seconds, count, stride;
	bool verbose, thorough;
	struct harness_options options;
};

static _Noreturn void usage(void)
{
	fputs("usage: harness model|power-cuts|faults|stress [OPTION]...\n"
	      "  --seed N          of the first run; the others count up from it\n"
	      "  --runs N          go on for at least N runs,\n"
	      "  --seconds N       N seconds,\n"
	      "  --count N         and N operations, power cuts or checks after faults\n"
	      "  --stride N        count the seeds up by N; 9 keeps to one kind of scenario\n"
	      "  --devices         use several, which die, go missing and come back\n"
	      "  --reshape         and which are added, removed, replaced, resized and balanced\n"
	      "  --thorough        fail unless the runs reached all the states they are meant to\n"
	      "  --lose-flushes N  make the disk ignore one flush in N, which must be found\n"
	      "  --points N        try each fault at a sample of N points, not at all\n"
	      "  --verbose         print each operation\n",
	      stderr);
	exit(EXIT_USAGE);
}

static uint64_t parse_number(const char *text)
{
	char *end;
	uint64_t number = strtoull(text, &end, 0);

	if (*text < '0' || *text > '9' || *end)
		usage();
	return number;
}

static struct request parse(int argc, char **argv)
{
	static const struct option options[] = {
		{ "seed", required_argument, NULL, 0 },
		{ "runs", required_argument, NULL, 0 },
		{ "seconds", required_argument, NULL, 0 },
		{ "count", required_argument, NULL, 0 },
		{ "lose-flushes", required_argument, NULL, 0 },
		{ "points", required_argument, NULL, 0 },
		{ "stride", required_argument, NULL, 0 },
		{ "devices", no_argument, NULL, 'd' },
		{ "reshape", no_argument, NULL, 'r' },
		{ "thorough", no_argument, NULL, 't' },
		{ "verbose", no_argument, NULL, 'v' },
		{ 0 },
	};
	struct request request = { .seed = test_seed(), .runs = 1, .stride = 1 };
	uint64_t *const numbers[] = { &request.seed,
				      &request.runs,
				      &request.seconds,
				      &request.count,
				      &request.options.lose_flush_one_in,
				      &request.options.points_max,
				      &request.stride };

	for (int option, index; (option = getopt_long(argc, argv, "", options, &index)) != -1;) {
		if (option == '?')
			usage();
		if (!option)
			*numbers[index] = parse_number(optarg);
		request.options.several_devices |= option == 'd' || option == 'r';
		request.options.reshapes_devices |= option == 'r';
		request.thorough |= option == 't';
		request.verbose |= option == 'v';
	}
	for (size_t i = 0; i < ARRAY_SIZE(harnesses) && optind == argc - 1; i++)
		if (!strcmp(argv[optind], harnesses[i].name))
			request.harness = &harnesses[i];
	if (!request.harness)
		usage();
	return request;
}

int main(int argc, char **argv)
{
	struct request request = parse(argc, argv);
	const struct harness *harness = request.harness;
	uint64_t start = monotonic_ns(), seed = request.seed;
	char replay[256];

	/* Every mount takes and frees megabytes, which must not cost page faults each time. */
	mallopt(M_MMAP_MAX, 0);
	mallopt(M_TRIM_THRESHOLD, INT_MAX);
	snprintf(replay, sizeof(replay), "%s %s%s%s --lose-flushes %" PRIu64 " --points %" PRIu64,
		 argv[0], harness->name, request.options.several_devices ? " --devices" : "",
		 request.options.reshapes_devices ? " --reshape" : "",
		 request.options.lose_flush_one_in, request.options.points_max);
	report_init(replay, request.verbose);
	do {
		report_begin_run(seed);
		harness->run(seed, &request.options);
		seed += request.stride;
		report_end_run();
	} while (tally_of(TALLY_RUNS) < request.runs ||
		 tally_of(harness->counted) < request.count ||
		 (monotonic_ns() - start) / NS_PER_SECOND < request.seconds);

	printf("%s: no fault in seeds %" PRIu64 " to %" PRIu64 ", %.0f s of CPU time\n",
	       harness->name, request.seed, seed - request.stride,
	       (double)clock() / CLOCKS_PER_SEC);

	bool several = request.options.several_devices;
	uint64_t required = several ? DEVICES_AT_WORK : harness->required;

	if (request.options.reshapes_devices)
		required = harness->run == power_cut_run ? TALLY_BIT(CUTS_IN_RESHAPING) :
							   RESHAPING_AT_WORK;
	required |= tally_of(TALLY_PARITY_RUNS) ? TALLY_BIT(STRIPES) : 0;

	bool thorough = report_tallies(request.thorough ? required : 0);

	if (request.thorough && harness->does_every_operation && !several)
		thorough &= operations_report();
	return thorough ? EXIT_SUCCESS : EXIT_TOO_SHALLOW;
}
