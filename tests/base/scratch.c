#include "tests/base/scratch.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <linux/loop.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

#include "base/error.h"

/* Not /tmp, which is often a tmpfs and so has no direct I/O. */
static char directory[] = "/var/tmp/cowfs-test.XXXXXX";

void scratch_enter(void)
{
	cr_assert(mkdtemp(directory));
	cr_assert_eq(chdir(directory), 0);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	return remove(path);
}

void scratch_leave(void)
{
	nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

struct device *scratch_image(const char *name, uint64_t size)
{
	struct device *device;
	bool created;
	int error = device_create_image(name, size, &device, &created);

	cr_assert_eq(error, 0, "%s", error_message(error));
	cr_assert(created);
	return device;
}

void scratch_mount(const char *source, const char *mount_point, const char *type)
{
	if (unshare(CLONE_NEWNS) || mount("none", "/", "none", MS_REC | MS_PRIVATE, NULL))
		cr_skip_test("mounting needs root");
	cr_assert_eq(mkdir(mount_point, 0700), 0);
	cr_assert_eq(mount(source, mount_point, type, 0, NULL), 0);
}

const char *scratch_loop_device(const char *image)
{
	static char path[32];
	int control = open("/dev/loop-control", O_RDWR);
	struct loop_config config = { .fd = open(image, O_RDWR),
				      .info.lo_flags = LO_FLAGS_AUTOCLEAR };

	while (control >= 0) {
		snprintf(path, sizeof(path), "/dev/loop%d", ioctl(control, LOOP_CTL_GET_FREE));

		int loop = open(path, O_RDWR);

		if (loop < 0)
			break;
		if (ioctl(loop, LOOP_CONFIGURE, &config) == 0)
			return path;
		cr_assert_eq(errno, EBUSY);
		close(loop);
	}
	cr_skip_test("no loop device is available");
	return NULL;
}
