/* Loop devices. Each failure has a message. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

struct loop {
	unsigned number;
	char path[32];
};

/* Returns 1 if a loop device has this file behind it, else 0 or an error. */
int loop_find(const struct stat *file, struct loop *loop);

/* The same for any file below a directory, which has no symbolic link in its path. Needs no root.
 */
int loop_find_below(const char *directory, struct loop *loop);

/* Puts a free loop device in front of an open file. It is writable if the descriptor is. */
int loop_attach(int file, const char *name, struct loop *loop);

/* Refuses one that is mounted. If another program has it open, it goes when that closes it. */
int loop_detach(const struct loop *loop, const struct stat *file);
