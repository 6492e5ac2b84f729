#include "cmd/control/farewell.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"

struct answer {
	int32_t result;
	char message[ERROR_MESSAGE_MAX];
};

int farewell_open(struct farewell *farewell)
{
	farewell->count = 0;
	farewell->listener = socket_listen(SOCK_SEQPACKET, farewell->address);
	return MIN(farewell->listener, 0);
}

/* Takes one waiting connection, if there is any, and keeps it if it may be heard. */
static bool accept_client(struct farewell *farewell)
{
	uid_t user;
	int fd = socket_accept(farewell->listener, &user);

	if (fd < 0)
		return false;
	if (farewell->count < FAREWELL_CLIENTS_MAX && (!user || user == geteuid()))
		farewell->clients[farewell->count++] = fd;
	else
		close(fd);
	return true;
}

static void send_answer(int client, int result, const char *message)
{
	struct answer answer = { .result = result };

	snprintf(answer.message, sizeof(answer.message), "%s", message);
	/* A client that has left needs no answer. */
	(void)send(client, &answer, sizeof(answer), MSG_NOSIGNAL);
}

static void hear_client(struct farewell *farewell, size_t index, int device)
{
	struct pollfd kernel = { .fd = device };
	int client = farewell->clients[index];
	char question;

	if (recv(client, &question, 1, 0) != 1) {
		close(client);
		farewell->clients[index] = farewell->clients[--farewell->count];
	} else if (poll(&kernel, 1, 0) == 0) {
		send_answer(client, -EBUSY,
			    "unmounted, but its device stays in use by another mount of it, "
			    "such as a bind mount or one in a container");
	}
}

int farewell_wait(struct farewell *farewell, int device, const int until[2])
{
	enum {
		LISTENER = 2,
		CLIENTS
	};

	for (;;) {
		struct pollfd fds[CLIENTS + FAREWELL_CLIENTS_MAX] = {
			{ until[0], POLLIN, 0 },
			{ until[1], POLLIN, 0 },
			[LISTENER] = { farewell->listener, POLLIN, 0 },
		};

		for (size_t i = 0; i < farewell->count; i++)
			fds[CLIENTS + i] = (struct pollfd){ farewell->clients[i], POLLIN, 0 };
		if (poll(fds, CLIENTS + farewell->count, -1) < 0)
			continue;
		if (fds[0].revents || fds[1].revents)
			return !fds[0].revents;
		for (size_t i = farewell->count; i--;)
			if (fds[CLIENTS + i].revents)
				hear_client(farewell, i, device);
		if (fds[LISTENER].revents)
			accept_client(farewell);
	}
}

void farewell_close(struct farewell *farewell, int result)
{
	char message[ERROR_MESSAGE_MAX] = "";

	if (result)
		snprintf(message, sizeof(message), "unmounted, but recent changes may be lost: %s",
			 error_message(result));
	for (int i = 0; i < SOMAXCONN && accept_client(farewell); i++)
		continue;
	close(farewell->listener);
	for (size_t i = 0; i < farewell->count; i++) {
		int client = farewell->clients[i];
		char question;

		/* Closing a socket with a question unread would reset it, answer and all. */
		shutdown(client, SHUT_RD);
		(void)recv(client, &question, 1, 0);
		send_answer(client, result, message);
		close(client);
	}
}

int farewell_connect(const char *address)
{
	return socket_connect(SOCK_SEQPACKET, address);
}

int farewell_ask(int connection)
{
	struct answer answer;
	ssize_t length;

	/* This fails if the daemon has already answered. */
	(void)send(connection, "?", 1, MSG_NOSIGNAL);
	do
		length = recv(connection, &answer, sizeof(answer), 0);
	while (length < 0 && errno == EINTR);
	if (length != sizeof(answer) || answer.result > 0)
		return error_set(-EIO,
				 "unmounted, but its daemon died; the last changes may be lost");
	if (!answer.result)
		return 0;
	return error_set(answer.result, "%.*s", (int)sizeof(answer.message) - 1, answer.message);
}
