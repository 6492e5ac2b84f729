/* Abstract Unix sockets between a daemon and its commands. Anyone can connect to one. */
#pragma once

#include <sys/types.h>

#include "base/util.h"

enum {
	SOCKET_ADDRESS_MAX = 48
};

/* Makes up an address, and listens there without blocking. Returns the socket, or an error. */
int socket_listen(int type, char address[SOCKET_ADDRESS_MAX]);

/* Returns the connection, or a negative errno. */
int socket_connect(int type, const char *address);

/* Takes a connection that does not block, and says whose it is. -1 if none is waiting. */
int socket_accept(int listener, uid_t *user);
