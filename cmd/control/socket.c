#include "cmd/control/socket.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/error.h"
#include "base/random.h"

#define ADDRESS_PREFIX "cowfs-"

static int open_socket(int type, const char *address, bool listening)
{
	struct sockaddr_un name = { .sun_family = AF_UNIX };
	int fd = socket(AF_UNIX, type | SOCK_CLOEXEC | (listening ? SOCK_NONBLOCK : 0), 0);

	if (fd < 0)
		return -errno;
	snprintf(name.sun_path + 1, sizeof(name.sun_path) - 1, ADDRESS_PREFIX "%s", address);

	socklen_t length =
		(socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name.sun_path + 1));
	int failed = listening ?
		bind(fd, (struct sockaddr *)&name, length) || listen(fd, SOMAXCONN) :
		connect(fd, (struct sockaddr *)&name, length);

	if (!failed)
		return fd;

	int error = -errno;

	close(fd);
	return error;
}

int socket_listen(int type, char address[SOCKET_ADDRESS_MAX])
{
	uint64_t name;

	random_bytes(&name, sizeof(name));
	snprintf(address, SOCKET_ADDRESS_MAX, "%016" PRIx64, name);

	int fd = open_socket(type, address, true);

	return fd < 0 ? error_set(fd, "cannot make the daemon's socket: %s", strerror(-fd)) : fd;
}

int socket_connect(int type, const char *address)
{
	return open_socket(type, address, false);
}

int socket_accept(int listener, uid_t *user)
{
	struct ucred peer;
	socklen_t size = sizeof(peer);
	/* cppcheck-suppress nullPointer ; the address is optional */
	int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

	*user = fd < 0 || getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) ? (uid_t)-1 :
										  peer.uid;
	return fd;
}
