/* The client's half of a path: a directory that it could open, and the way on from there. */
#pragma once

#include <limits.h>

#include "cmd/control/protocol.h"

struct place {
	int directory;
	const char *way; /* NULL if the directory is the path itself */
	char text[PATH_MAX];
};

/*
 * The path need not exist. A symbolic link at its end is followed only if `follow`, or if a slash
 * comes after it. To be undone by place_close(), even when it fails.
 */
int place_open(const char *path, bool follow, struct place *place);
void place_close(const struct place *place);

int place_ticket(const struct place *place, struct control_ticket *ticket);

/* Has the kernel fetch the name and size of a path from the mount's root, if it can. */
void place_revisit(const struct place *place, const char *path);

/* The error, with a message, for an errno from a call on the mount. */
int mount_error(int number);
