/*
 * bench-churn FILE COUNT SEED: overwrites so many random blocks of a file, and syncs it. Prints
 * the seconds that all took, those of the longest write, and those of the sync.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/rng.h"

enum {
	BLOCK = 4096
};

static double seconds(uint64_t ns)
{
	return (double)ns / NS_PER_SECOND;
}

int main(int argc, char **argv)
{
	static _Alignas(BLOCK) uint64_t block[BLOCK / sizeof(uint64_t)];
	uint64_t count = argc == 4 ? strtoull(argv[2], NULL, 10) : 0;
	struct stat status;

	if (!count)
		errx(2, "usage: bench-churn FILE COUNT SEED");

	struct rng rng = rng_from_seed(strtoull(argv[3], NULL, 10));
	int fd = open(argv[1], O_WRONLY);

	if (fd < 0 || fstat(fd, &status))
		err(1, "%s", argv[1]);
	if (status.st_size < BLOCK)
		errx(1, "%s has no block to overwrite", argv[1]);
	rng_fill(&rng, block, sizeof(block));

	uint64_t began = monotonic_ns(), now = began, longest = 0;

	for (uint64_t i = 0; i < count; i++) {
		uint64_t before = now, number = rng_below(&rng, (uint64_t)status.st_size / BLOCK);

		block[0] = rng_next(&rng);
		if (pwrite(fd, block, BLOCK, (off_t)(number * BLOCK)) != BLOCK)
			err(1, "write");
		now = monotonic_ns();
		longest = MAX(longest, now - before);
	}
	if (fsync(fd) || close(fd))
		err(1, "fsync");

	uint64_t ended = monotonic_ns();

	printf("%.9f %.9f %.9f\n", seconds(ended - began), seconds(longest), seconds(ended - now));
	return 0;
}
