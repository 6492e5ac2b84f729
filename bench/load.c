/*
 * The benchmark's loads. Runs one in a directory and prints how much it did and the seconds taken.
 *
 * Every filesystem sees the same offsets and bytes, and what is read is checked. A load that writes
 * one file ends with fsync. Syncing many files, and making caches cold, differ by filesystem and
 * are left to the caller.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "tests/support/rng.h"

enum {
	BLOCK = 4096,
	CHUNK_BLOCKS = 256,
	FILES_PER_DIRECTORY = 200
};

static const char big_file[] = "big", tree[] = "tree";

static struct {
	uint64_t chunks; /* of 1 MiB, in the big file */
	uint64_t random_transfers, appends, files;
} sizes = { 1024, 20000, 2000, 20000 };

static bool verify = true;
static struct rng rng;
static _Alignas(BLOCK) uint64_t blocks[CHUNK_BLOCKS][BLOCK / sizeof(uint64_t)];

static int must(int result, const char *what)
{
	if (result < 0)
		err(1, "%s", what);
	return result;
}

static void must_move(ssize_t moved, size_t wanted, const char *what)
{
	if (moved < 0)
		err(1, "%s", what);
	if ((size_t)moved != wanted)
		errx(1, "%s: %zd bytes instead of %zu", what, moved, wanted);
}

/* Blocks are random bytes under their own number, so they neither compress nor repeat. */
static void write_blocks(int fd, uint64_t first, size_t count)
{
	for (size_t i = 0; i < count; i++)
		blocks[i][0] = first + i;
	must_move(pwrite(fd, blocks, count * BLOCK, (off_t)(first * BLOCK)), count * BLOCK,
		  "write");
}

static void read_blocks(int fd, uint64_t first, size_t count)
{
	must_move(pread(fd, blocks, count * BLOCK, (off_t)(first * BLOCK)), count * BLOCK, "read");
	for (size_t i = 0; verify && i < count; i++)
		if (blocks[i][0] != first + i)
			errx(1, "block %" PRIu64 " holds the wrong data", first + i);
}

static int create(const char *path)
{
	return must(open(path, O_WRONLY | O_CREAT | O_EXCL, 0644), path);
}

static void sync_and_close(int fd)
{
	must(fsync(fd), "fsync");
	must(close(fd), "close");
}

static uint64_t sequential_write(void)
{
	int fd = create(big_file);

	for (uint64_t chunk = 0; chunk < sizes.chunks; chunk++)
		write_blocks(fd, chunk * CHUNK_BLOCKS, CHUNK_BLOCKS);
	sync_and_close(fd);
	return sizes.chunks;
}

static uint64_t sequential_read(void)
{
	int fd = must(open(big_file, O_RDONLY), big_file);

	for (uint64_t chunk = 0; chunk < sizes.chunks; chunk++)
		read_blocks(fd, chunk * CHUNK_BLOCKS, CHUNK_BLOCKS);
	must(close(fd), "close");
	return sizes.chunks;
}

static uint64_t random_read(void)
{
	int fd = must(open(big_file, O_RDONLY), big_file);

	for (uint64_t i = 0; i < sizes.random_transfers; i++)
		read_blocks(fd, rng_below(&rng, sizes.chunks * CHUNK_BLOCKS), 1);
	must(close(fd), "close");
	return sizes.random_transfers;
}

static uint64_t random_write(void)
{
	int fd = must(open(big_file, O_WRONLY), big_file);

	for (uint64_t i = 0; i < sizes.random_transfers; i++)
		write_blocks(fd, rng_below(&rng, sizes.chunks * CHUNK_BLOCKS), 1);
	sync_and_close(fd);
	return sizes.random_transfers;
}

static uint64_t append_and_sync(void)
{
	int fd = create("log");

	for (uint64_t i = 0; i < sizes.appends; i++) {
		write_blocks(fd, i, 1);
		must(fsync(fd), "fsync");
	}
	must(close(fd), "close");
	return sizes.appends;
}

struct place {
	char directory[32], file[64];
};

static struct place place_of(uint64_t number)
{
	struct place place;

	snprintf(place.directory, sizeof(place.directory), "%s/%" PRIu64, tree,
		 number / FILES_PER_DIRECTORY);
	snprintf(place.file, sizeof(place.file), "%s/file-%" PRIu64, place.directory, number);
	return place;
}

static uint64_t create_files(void)
{
	must(mkdir(tree, 0755), tree);
	for (uint64_t number = 0; number < sizes.files; number++) {
		struct place place = place_of(number);

		if (number % FILES_PER_DIRECTORY == 0)
			must(mkdir(place.directory, 0755), place.directory);

		int fd = create(place.file);

		blocks[0][1] = number;
		write_blocks(fd, 0, 1);
		must(close(fd), "close");
	}
	return sizes.files;
}

/* Lists and stats everything below a directory, and counts the files of the right size. */
static uint64_t count_files(int parent, const char *name)
{
	DIR *directory = fdopendir(must(openat(parent, name, O_RDONLY | O_DIRECTORY), name));
	uint64_t count = 0;
	struct stat status;

	if (!directory)
		err(1, "%s", name);
	for (const struct dirent *entry; (entry = readdir(directory));) {
		if (entry->d_name[0] == '.')
			continue;
		must(fstatat(dirfd(directory), entry->d_name, &status, AT_SYMLINK_NOFOLLOW),
		     "stat");
		if (S_ISDIR(status.st_mode))
			count += count_files(dirfd(directory), entry->d_name);
		else
			count += status.st_size == BLOCK;
	}
	must(closedir(directory), "closedir");
	return count;
}

static uint64_t walk_files(void)
{
	uint64_t found = count_files(AT_FDCWD, tree);

	if (found != sizes.files)
		errx(1, "found %" PRIu64 " files of %" PRIu64, found, sizes.files);
	return found;
}

static uint64_t unlink_files(void)
{
	for (uint64_t number = 0; number < sizes.files; number++) {
		struct place place = place_of(number);

		must(unlink(place.file), place.file);
	}
	return sizes.files;
}

static const struct load {
	const char *name;
	uint64_t (*run)(void);
} loads[] = {
	{ "seq-write", sequential_write },
	{ "seq-read", sequential_read },
	{ "rand-read", random_read },
	{ "rand-write", random_write },
	{ "fsync", append_and_sync },
	{ "create", create_files },
	{ "walk", walk_files },
	{ "unlink", unlink_files },
};

static _Noreturn void usage(void)
{
	fputs("usage: bench-load [-n] [-s DIVISOR] LOAD DIR\n"
	      "  -n  do not check what is read\n"
	      "  -s  shrink the load, by 1 to 1000\n",
	      stderr);
	exit(2);
}

static void shrink(const char *text)
{
	char *end;
	unsigned long divisor = strtoul(text, &end, 10);

	if (*end || divisor < 1 || divisor > 1000)
		usage();
	sizes.chunks /= divisor;
	sizes.random_transfers /= divisor;
	sizes.appends /= divisor;
	sizes.files /= divisor;
}

int main(int argc, char **argv)
{
	for (int option; (option = getopt(argc, argv, "ns:")) != -1;) {
		if (option == 'n')
			verify = false;
		else if (option == 's')
			shrink(optarg);
		else
			usage();
	}
	if (argc - optind != 2)
		usage();

	size_t index = 0;

	while (strcmp(loads[index].name, argv[optind]) != 0)
		if (++index == ARRAY_SIZE(loads))
			errx(2, "no load is named %s", argv[optind]);
	must(chdir(argv[optind + 1]), argv[optind + 1]);
	/* A seed each, or the random writes would land on what the random reads left cached. */
	rng = rng_from_seed(index);
	rng_fill(&rng, blocks, sizeof(blocks));

	uint64_t start_ns = monotonic_ns();
	uint64_t amount = loads[index].run();

	printf("%" PRIu64 " %.9f\n", amount, (double)(monotonic_ns() - start_ns) / NS_PER_SECOND);
	return 0;
}
