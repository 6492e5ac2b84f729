#include "cmd/control/client.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/memory.h"
#include "cmd/control/protocol.h"
#include "cmd/terminal.h"

struct conversation {
	int directory;
	char *entry; /* PATH's name in it, or NULL if it is PATH */
	uint64_t began;
	struct progress progress;
	ARRAY(char) pending; /* output that is not yet a whole line */
	control_record_fn *fn;
	void *arg;
};

/* The error for an errno from a call on the mount. */
static int mount_error(int number)
{
	if (number == ENOTTY || number == ENOSYS)
		return error_set(-ENOTTY, "is not in a mounted cowfs");
	if (number == ENOTCONN || number == ECONNABORTED)
		return error_set(-ENOTCONN, "its daemon is gone; unmount it and mount it again");
	if (number == EIO)
		return error_set(-EIO, "cannot be read; unmount the filesystem and run cowfs fsck");
	if (number == EPROTO)
		return error_set(-EPROTO, "its daemon is of another version; mount it again");
	return error_set(-number, "%s", strerror(number));
}

/* Only directories are opened, because opening a FIFO or a device has effects of its own. */
static int open_parent(const char *path, struct conversation *talk)
{
	char *real = realpath(path, NULL);

	if (!real)
		return mount_error(errno);

	char *name = strrchr(real, '/') + 1;

	talk->entry = memory_strdup(name);
	*name = 0;
	talk->directory = open(real, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	int error = talk->directory < 0 ? mount_error(errno) : 0;

	free(real);
	return talk->entry ? error : -ENOMEM;
}

/* To be undone by conversation_close(), even when it fails. */
static int conversation_open(const char *path, struct conversation *talk)
{
	struct statfs filesystem;
	int error = 0;

	talk->directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (talk->directory < 0)
		error = errno == ENOTDIR ? open_parent(path, talk) : mount_error(errno);
	if (error)
		return error;
	if (fstatfs(talk->directory, &filesystem))
		return mount_error(errno);
	return filesystem.f_type == FUSE_SUPER_MAGIC ? 0 : mount_error(ENOTTY);
}

static void conversation_close(struct conversation *talk)
{
	if (talk->directory >= 0)
		close(talk->directory);
	free(talk->entry);
	free(talk->pending.items);
}

/* Sleeps for a share of the time so far: short jobs are barely delayed, long ones cost nothing. */
static void pause_briefly(const struct conversation *talk)
{
	uint64_t share = (monotonic_ns() - talk->began) / 16;
	struct timespec pause = timespec_from_ns(CLAMP(share, NS_PER_MS / 50, 100 * NS_PER_MS));

	nanosleep(&pause, NULL);
}

static int start(struct conversation *talk, const struct control_request *request)
{
	struct control_start message = { .magic = CONTROL_MAGIC };
	struct control_request full = *request;
	ssize_t length = control_request_add(&full, CONTROL_ENTRY_FIELD, talk->entry) ?:
		control_request_encode(&full, message.data, sizeof(message.data));

	if (length < 0)
		return (int)length;
	message.length = (uint32_t)length;
	while (ioctl(talk->directory, CONTROL_START, &message)) {
		if (errno != EAGAIN)
			return mount_error(errno);
		if (progress_update(&talk->progress, "waiting for other commands", 0, 0))
			return error_set(-ECANCELED, "interrupted");
		pause_briefly(talk);
	}
	return 0;
}

static int deliver_line(struct conversation *talk, const char *line)
{
	json_object *record = json_tokener_parse(line);

	if (!record)
		return mount_error(EPROTO);
	progress_clear(&talk->progress);

	int error = talk->fn ? talk->fn(talk->arg, record) : 0;

	json_object_put(record);
	return error;
}

static int deliver(struct conversation *talk, const struct control_page *page)
{
	int error = 0;

	for (size_t i = 0; !error && i < page->length; i++) {
		bool ends_line = page->data[i] == '\n';

		error = array_push(&talk->pending, ends_line ? '\0' : page->data[i]);
		if (!error && ends_line) {
			error = deliver_line(talk, talk->pending.items);
			talk->pending.count = 0;
		}
	}
	return error;
}

/* The daemon may be another user's, so its page is checked and its message made harmless. */
static int read_page(const struct conversation *talk, struct control_page *page)
{
	page->magic = 0;
	if (ioctl(talk->directory, CONTROL_READ, page))
		return mount_error(errno);
	if (page->magic != CONTROL_MAGIC || page->length > sizeof(page->data) ||
	    page->state > CONTROL_FAILED)
		return mount_error(EPROTO);
	page->phase[sizeof(page->phase) - 1] = 0;
	if (page->state != CONTROL_FAILED)
		return 0;
	for (size_t i = 0; i < page->length; i++)
		if ((unsigned char)page->data[i] < ' ')
			page->data[i] = '?';
	return error_set(-(int)CLAMP(page->error, 1, 4095), "%.*s", (int)page->length, page->data);
}

static int collect(struct conversation *talk)
{
	struct control_page page = { 0 };

	for (;;) {
		int error = read_page(talk, &page) ?: deliver(talk, &page);

		if (error || page.state == CONTROL_DONE)
			return error;
		if (progress_update(&talk->progress, page.phase, page.done, page.total))
			return error_set(-ECANCELED,
					 "interrupted; what had begun may still finish");
		if (!page.length)
			pause_briefly(talk);
	}
}

int control_ask(const char *path, const struct control_request *request, control_record_fn *fn,
		void *arg)
{
	struct conversation talk = { .began = monotonic_ns(), .fn = fn, .arg = arg };
	int error = conversation_open(path, &talk);

	if (!error) {
		progress_begin(&talk.progress);
		error = start(&talk, request) ?: collect(&talk);
		progress_end(&talk.progress);
	}
	conversation_close(&talk);
	return error;
}

static int keep_record(void *arg, json_object *record)
{
	json_object **kept = arg;

	if (*kept)
		return mount_error(EPROTO);
	*kept = json_object_get(record);
	return 0;
}

int control_ask_one(const char *path, const struct control_request *request, json_object **record)
{
	*record = NULL;

	int error = control_ask(path, request, keep_record, record);

	if (!error)
		return *record ? 0 : mount_error(EPROTO);
	json_object_put(*record);
	*record = NULL;
	return error;
}

int control_flush_kernel(const char *path)
{
	struct conversation talk = { 0 };
	int error = conversation_open(path, &talk);

	if (!error && syncfs(talk.directory))
		error = mount_error(errno);
	conversation_close(&talk);
	return error;
}
