#include "cmd/volume/loop.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/error.h"
#include "cmd/control/reach.h"
#include "cmd/parse.h"

#define LOOP_CONTROL "/dev/loop-control"

/* Others may take the free device first. */
enum {
	ATTACH_ATTEMPTS = 64
};

static struct loop loop_numbered(unsigned number)
{
	struct loop loop = { .number = number };

	snprintf(loop.path, sizeof(loop.path), "/dev/loop%u", number);
	return loop;
}

static int failure(const char *verb, const char *path, int number)
{
	return error_set(-number, "cannot %s %s: %s%s", verb, path, strerror(number),
			 number == EACCES || number == EPERM ? "; ask root" : "");
}

/* Returns whether the device has a file. */
static bool read_backing_path(const struct loop *loop, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "/sys/block/loop%u/loop/backing_file", loop->number);

	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t length = fd < 0 ? 0 : read(fd, path, PATH_MAX);

	if (fd >= 0)
		close(fd);
	if (length > 0)
		path[length - 1] = 0; /* the newline */
	return length > 0;
}

/* Returns 1 for the device that is wanted, else 0 or an error. */
typedef int loop_test_fn(const struct loop *loop, const char *backing_path, const void *arg);

static int search(loop_test_fn *test, const void *arg, struct loop *loop)
{
	DIR *devices = opendir("/sys/block");
	char backing_path[PATH_MAX];
	const struct dirent *entry;
	uint64_t number;
	int found = 0;

	if (!devices)
		return failure("list", "/sys/block", errno);
	while (!found && (entry = readdir(devices))) {
		if (strncmp(entry->d_name, "loop", 4) != 0 ||
		    parse_number(entry->d_name + 4, 0, INT32_MAX, &number))
			continue;
		*loop = loop_numbered((unsigned)number);
		found = read_backing_path(loop, backing_path) ? test(loop, backing_path, arg) : 0;
	}
	closedir(devices);
	return found;
}

/* Not by its path, which may be another name of it, or one in another mount namespace. */
static bool has_file(int device, const struct stat *file)
{
	struct loop_info64 info = { 0 };

	return !ioctl(device, LOOP_GET_STATUS64, &info) && info.lo_device == file->st_dev &&
		info.lo_inode == file->st_ino;
}

static int test_file(const struct loop *loop, const char *backing_path, const void *file)
{
	int device = open(loop->path, O_RDONLY | O_CLOEXEC);

	if (device < 0)
		return errno == ENXIO || errno == ENOENT ? 0 : failure("open", loop->path, errno);

	bool found = has_file(device, file);

	close(device);
	return found;
}

int loop_find(const struct stat *file, struct loop *loop)
{
	return search(test_file, file, loop);
}

static int test_path(const struct loop *loop, const char *backing_path, const void *directory)
{
	return way_below(backing_path, directory) != NULL;
}

int loop_find_below(const char *directory, struct loop *loop)
{
	return search(test_path, directory, loop);
}

static int configure_free_device(int control, const struct loop_config *config, struct loop *loop)
{
	int number = ioctl(control, LOOP_CTL_GET_FREE);

	if (number < 0)
		return failure("get", "a free loop device", errno);
	*loop = loop_numbered((unsigned)number);

	int device = open(loop->path, O_RDWR | O_CLOEXEC);

	if (device < 0)
		return failure("open", loop->path, errno);

	int error =
		ioctl(device, LOOP_CONFIGURE, config) ? failure("set up", loop->path, errno) : 0;

	close(device);
	return error;
}

int loop_attach(int file, const char *name, struct loop *loop)
{
	/* Without direct I/O, the kernel would cache each block twice. */
	struct loop_config config = { .fd = (uint32_t)file,
				      .block_size = 512,
				      .info.lo_flags = LO_FLAGS_DIRECT_IO | LO_FLAGS_PARTSCAN };
	int control = open(LOOP_CONTROL, O_RDWR | O_CLOEXEC), error = -EBUSY;

	if (control < 0)
		return failure("open", LOOP_CONTROL, errno);
	snprintf((char *)config.info.lo_file_name, LO_NAME_SIZE, "%s", name);
	for (int i = 0; i < ATTACH_ATTEMPTS && (error == -EBUSY || error == -ENXIO); i++)
		error = configure_free_device(control, &config, loop);
	close(control);
	return error;
}

static int flush_and_clear(const struct loop *loop, int device)
{
	if (fsync(device))
		return error_set(-errno, "%s has lost writes (%s); run this again to detach it",
				 loop->path, strerror(errno));
	return ioctl(device, LOOP_CLR_FD) ? failure("detach", loop->path, errno) : 0;
}

int loop_detach(const struct loop *loop, const struct stat *file)
{
	int device = open(loop->path, O_RDONLY | O_EXCL | O_CLOEXEC);

	if (device < 0 && errno == EBUSY)
		return error_set(-EBUSY, "%s is in use; unmount what is on it first", loop->path);
	if (device < 0)
		return failure("open", loop->path, errno);

	/* Since it was found, it may have been detached and given another file. */
	int error = has_file(device, file) ? flush_and_clear(loop, device) : 0;

	close(device);
	return error;
}
