/* The command's end of a bulk channel: a thread that moves bytes while the main one waits. */
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/error.h"
#include "base/worker.h"
#include "cmd/control/bulk.h"
#include "cmd/control/socket.h"

#define STEP_BYTES MIB

struct pump {
	int stream, socket;
	int stop; /* becomes readable when the thread is to end */
	bool is_running, splices;
	pthread_t thread;
	char *buffer;
	int error; /* an errno of the stream itself */
	control_record_fn *fn;
	void *arg;
};

static bool is_ready(const struct pump *pump, int fd, short events)
{
	struct pollfd fds[] = { { fd, events, 0 }, { pump->stop, POLLIN, 0 } };

	while (poll(fds, ARRAY_SIZE(fds), -1) < 0)
		continue;
	return !fds[1].revents;
}

/* For a stream that is no pipe. Like splice(), it returns a count, or -1 with errno. */
static ssize_t copy_some(const struct pump *pump, int from, int to)
{
	ssize_t got = read(from, pump->buffer, STEP_BYTES);

	for (ssize_t done = 0; done < got;) {
		ssize_t put = write(to, pump->buffer + done, (size_t)(got - done));

		if (put < 0 && errno != EAGAIN)
			return put;
		if (put < 0 && !is_ready(pump, to, POLLOUT))
			return 0;
		done += MAX(put, 0);
	}
	return got;
}

static void *pump_run(void *arg)
{
	struct pump *pump = arg;
	bool is_input = pump->stream == STDIN_FILENO;
	int from = is_input ? pump->stream : pump->socket;
	int to = is_input ? pump->socket : pump->stream;

	while (is_ready(pump, from, POLLIN) && is_ready(pump, to, POLLOUT)) {
		ssize_t moved = pump->splices ? splice(from, NULL, to, NULL, STEP_BYTES, 0) :
						copy_some(pump, from, to);

		if (moved < 0 && pump->splices && (errno == EINVAL || errno == ENOSYS)) {
			pump->splices = false;
		} else if (!moved || (moved < 0 && errno != EAGAIN)) {
			/* If the handler has stopped reading, it says why itself. */
			if (moved && !(is_input && (errno == EPIPE || errno == ECONNRESET)))
				pump->error = errno;
			break;
		}
	}
	shutdown(pump->socket, SHUT_RDWR);
	return NULL;
}

static int pump_start(struct pump *pump, json_object *record)
{
	const char *secret = json_text(record, BULK_SECRET);

	if (pump->socket >= 0 || strlen(secret) != BULK_SECRET_LENGTH)
		return -EPROTO;
	pump->socket = socket_connect(SOCK_STREAM, json_text(record, BULK_ADDRESS));
	if (pump->socket < 0)
		return error_set(
			pump->socket,
			"cannot reach its daemon, which needs the same network namespace: %s",
			strerror(-pump->socket));
	pump->stop = eventfd(0, EFD_CLOEXEC);
	pump->buffer = memory_alloc(STEP_BYTES);
	if (pump->stop < 0 || !pump->buffer ||
	    send(pump->socket, secret, BULK_SECRET_LENGTH, MSG_NOSIGNAL) < 0)
		return -errno;
	bulk_widen(pump->stream);
	bulk_widen(pump->socket);
	pump->is_running = !thread_start(&pump->thread, "cowfs-pump", pump_run, pump);
	return pump->is_running ? 0 : -EAGAIN;
}

static int take_record(void *arg, json_object *record)
{
	struct pump *pump = arg;

	if (json_object_object_get_ex(record, BULK_ADDRESS, NULL))
		return pump_start(pump, record);
	return pump->fn ? pump->fn(pump->arg, record) : 0;
}

/* After a success, all that the handler has written is still to be passed on. */
static int pump_finish(struct pump *pump, int result)
{
	if (pump->is_running && (result || pump->stream == STDIN_FILENO)) {
		(void)eventfd_write(pump->stop, 1);
		shutdown(pump->socket, SHUT_RDWR);
	}
	if (pump->is_running)
		pthread_join(pump->thread, NULL);
	if (pump->socket >= 0)
		close(pump->socket);
	if (pump->stop >= 0)
		close(pump->stop);
	free(pump->buffer);
	if (!pump->error)
		return result;
	return error_set(-pump->error, "cannot %s the stream: %s",
			 pump->stream == STDIN_FILENO ? "read" : "write", strerror(pump->error));
}

int control_ask_with_stream(int stream, const struct snapshot_path *path,
			    const struct snapshot_path *second,
			    const struct control_request *request, control_record_fn *fn, void *arg)
{
	struct pump pump = {
		stream, .socket = -1, .stop = -1, .splices = true, .fn = fn, .arg = arg
	};

	/* If it is closed, its number could come to mean a file of our own. */
	if (fcntl(stream, F_GETFD) < 0)
		return error_set(-errno, "standard %s is closed",
				 stream == STDIN_FILENO ? "input" : "output");
	return pump_finish(&pump, control_ask_paths(path, second, request, take_record, &pump));
}
