/*
 * bench-crowd IMAGE DIR COUNT [EACH]: fills a directory in the root of a filesystem that is not
 * mounted with so many small files, EACH or a thousand to a subdirectory. Through a mount it would
 * take minutes.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "libcow/cowfs.h"

enum {
	FILES_PER_DIRECTORY = 1000,
	FILE_BYTES = 100,
	CACHE_BYTES = 1 << 30,
};

static cowfs_node make(struct cowfs *fs, cowfs_node dir, unsigned long number, uint32_t mode)
{
	char name[FILE_BYTES] = "";
	struct cowfs_attr attr;

	snprintf(name, sizeof(name), "%c%lu", S_ISDIR(mode) ? 'd' : 'f', number);

	ssize_t ret = cowfs_create(fs, dir, name, &(struct cowfs_new_file){ .mode = mode }, &attr);

	if (!ret && S_ISREG(mode))
		ret = cowfs_write(fs, attr.node, name, sizeof(name), 0);
	if (ret < 0)
		errx(1, "%s: %s", name, cowfs_error_message((int)ret));
	return attr.node;
}

int main(int argc, char **argv)
{
	unsigned long count = argc == 4 || argc == 5 ? strtoul(argv[3], NULL, 10) : 0;
	unsigned long each = argc == 5 ? strtoul(argv[4], NULL, 10) : FILES_PER_DIRECTORY;
	struct cowfs_open_options options = { .cache_bytes = CACHE_BYTES };
	const char *image = argv[1];
	struct cowfs_attr top;
	struct cowfs *fs;

	if (!count || !each)
		errx(2, "usage: bench-crowd IMAGE DIR COUNT [EACH]");

	int ret =
		cowfs_open(&image, 1, &options, &fs) ?: cowfs_lookup(fs, COWFS_ROOT, argv[2], &top);
	cowfs_node dir = 0;

	for (unsigned long i = 0; i < count && !ret; i++) {
		if (i % each == 0)
			dir = make(fs, top.node, i / each, S_IFDIR | 0755);
		make(fs, dir, i, S_IFREG | 0644);
	}
	ret = ret ?: cowfs_close(fs);
	if (ret)
		errx(1, "%s: %s", image, cowfs_error_message(ret));
	return 0;
}
