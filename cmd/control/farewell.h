/*
 * How `umount` learns the daemon's last word.
 *
 * The kernel's unmount does not wait for the daemon, and afterwards no ioctl can reach it. So
 * the daemon listens on an abstract Unix socket with a random name. `umount` connects, unmounts
 * and then asks. The answer comes once the filesystem is closed, or at once if it lives on in
 * another mount. Only root and the daemon's own user are heard.
 */
#pragma once

#include "cmd/control/socket.h"

enum {
	FAREWELL_CLIENTS_MAX = 16
};

struct farewell {
	char address[SOCKET_ADDRESS_MAX];
	int listener;
	int clients[FAREWELL_CLIENTS_MAX];
	size_t count;
};

int farewell_open(struct farewell *farewell);

/*
 * Looks after clients until one of two descriptors is readable, and returns which: 0 or 1.
 * `device` is the daemon's /dev/fuse, which tells whether any mount is left.
 */
int farewell_wait(struct farewell *farewell, int device, const int until[2]);

/* Tells everyone the result of closing the filesystem, 0 or an error, and stops listening. */
void farewell_close(struct farewell *farewell, int result);

/* Returns a connection, or a negative errno. */
int farewell_connect(const char *address);

/* After unmounting: waits for the daemon's result, and returns it. */
int farewell_ask(int connection);
