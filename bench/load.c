/* Runs one load of cmd/bench/loads.h in a directory, and prints its amount and its seconds. */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "cmd/bench/loads.h"

static _Noreturn void usage(void)
{
	fputs("usage: bench-load [-n] [-s DIVISOR] LOAD DIR\n"
	      "  -n  do not check what is read\n"
	      "  -s  shrink the load, by 1 to 1000\n",
	      stderr);
	exit(2);
}

static unsigned divisor_from(const char *text)
{
	char *end;
	unsigned long divisor = strtoul(text, &end, 10);

	if (*end || divisor < 1 || divisor > LOAD_SHRINK_MAX)
		usage();
	return (unsigned)divisor;
}

int main(int argc, char **argv)
{
	struct load_setting setting = { .shrink = 1 };
	const struct load *load = loads;
	struct load_result result;

	for (int option; (option = getopt(argc, argv, "ns:")) != -1;) {
		if (option == 'n')
			setting.trusting = true;
		else if (option == 's')
			setting.shrink = divisor_from(optarg);
		else
			usage();
	}
	if (argc - optind != 2)
		usage();
	while (strcmp(load->name, argv[optind]) != 0)
		if (++load == loads + LOAD_COUNT)
			errx(2, "no load is named %s", argv[optind]);
	setting.directory = open(argv[optind + 1], O_PATH | O_DIRECTORY);
	if (setting.directory < 0)
		err(1, "%s", argv[optind + 1]);

	int error = load_run(load, &setting, &result);

	if (error)
		errx(1, "%s", error_message(error));
	printf("%" PRIu64 " %.9f\n", result.amount, (double)result.ns / NS_PER_SECOND);
	return 0;
}
