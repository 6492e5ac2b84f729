/*
 * bench-hoard IMAGE COUNT: takes so many snapshots of a filesystem that is not mounted, each after
 * a change to one file. The command would take minutes for as many, mostly to be started.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "libcow/cowfs.h"

static void must(ssize_t result, const char *what)
{
	if (result < 0)
		errx(1, "%s: %s", what, cowfs_error_message((int)result));
}

int main(int argc, char **argv)
{
	unsigned long count = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
	const char *image = argv[1];
	struct cowfs_attr file;
	struct cowfs *fs;

	if (!count)
		errx(2, "usage: bench-hoard IMAGE COUNT");
	must(cowfs_open(&image, 1, &(struct cowfs_open_options){ 0 }, &fs), image);
	must(cowfs_create(fs, COWFS_ROOT, "hoarded",
			  &(struct cowfs_new_file){ .mode = S_IFREG | 0644 }, &file),
	     "create");
	for (unsigned long i = 0; i < count; i++) {
		char name[32];

		snprintf(name, sizeof(name), "hoard-%lu", i);
		must(cowfs_write(fs, file.node, &i, sizeof(i), 0), "write");
		must(cowfs_snapshot_create(fs, COWFS_ROOT, name, NULL), name);
	}
	must(cowfs_close(fs), image);
	return 0;
}
