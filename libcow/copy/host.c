#include "libcow/copy/host.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"

enum {
	OPEN_DIRECTORIES = 16
};

int host_stack_push(host_stack *stack, int fd)
{
	struct stat st;
	int ret = (int)host_result(fstat(fd, &st)) ?:
		array_push(stack, (struct host_directory){ fd, host_identity(&st) });

	if (ret) {
		close(fd);
		return ret;
	}
	if (stack->count > 1 + OPEN_DIRECTORIES) {
		struct host_directory *far = &stack->items[stack->count - 1 - OPEN_DIRECTORIES];

		if (far->fd >= 0)
			close(far->fd);
		far->fd = -1;
	}
	return 0;
}

static int reopen(struct host_directory *parent, int child)
{
	int fd = openat(child, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	struct stat st;

	if (fd < 0)
		return -errno;
	if (fstat(fd, &st) || !identity_equal(host_identity(&st), parent->identity)) {
		close(fd);
		return error_set(-ESTALE, "the directory was moved meanwhile");
	}
	parent->fd = fd;
	return 0;
}

int host_stack_pop(host_stack *stack, int *fd)
{
	*fd = host_stack_current(stack);
	if (stack->count > 1 && stack->items[stack->count - 2].fd < 0) {
		int ret = reopen(&stack->items[stack->count - 2], *fd);

		if (ret)
			return ret;
	}
	stack->count--;
	return 0;
}

void host_stack_free(host_stack *stack)
{
	for (size_t i = 0; i < stack->count; i++)
		if (stack->items[i].fd >= 0)
			close(stack->items[i].fd);
	free(stack->items);
}

struct host_path host_path_at(int dir, const char *name)
{
	struct host_path path;

	if (dir == AT_FDCWD || *name == '/')
		snprintf(path.text, sizeof(path.text), "%s", name);
	else
		snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d/%s", dir, name);
	return path;
}

int host_write_all(int fd, const void *bytes, size_t size, int64_t offset)
{
	for (size_t done = 0; done < size;) {
		const char *next = (const char *)bytes + done;
		ssize_t wrote = offset < 0 ? write(fd, next, size - done) :
					     pwrite(fd, next, size - done, offset + (int64_t)done);

		if (wrote < 0 && errno == EINTR)
			continue;
		if (wrote <= 0)
			return wrote ? -errno : -EIO;
		done += (size_t)wrote;
	}
	return 0;
}
