/* The host's files as the source of a copy. Only regular files and directories are opened. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/error.h"
#include "libcow/copy/host.h"

struct host_source {
	struct source source;
	host_stack stack;
	/* The current file. At first it is the top. */
	int dir, fd;
	const char *name;
	int no_atime; /* O_NOATIME until that has been refused */
};

static struct host_source *host_of(struct source *source)
{
	return container_of(source, struct host_source, source);
}

static void close_file(struct host_source *host)
{
	if (host->fd >= 0)
		close(host->fd);
	host->fd = -1;
}

/* It may have become a FIFO since it was listed, and must not then block. */
static int open_file(struct host_source *host, struct stat *st)
{
	int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;

	host->fd = openat(host->dir, host->name, flags | host->no_atime);
	if (host->fd < 0 && errno == EPERM && host->no_atime) {
		host->no_atime = 0;
		host->fd = openat(host->dir, host->name, flags);
	}
	return host->fd < 0 || fstat(host->fd, st) ? -errno : 0;
}

static int host_open(struct source *source, const struct copy_name *name, struct copy_entry *entry)
{
	struct host_source *host = host_of(source);
	struct stat st = { .st_mode = name ? name->type : 0 };
	int ret = 0;

	close_file(host);
	if (name) {
		host->dir = host_stack_current(&host->stack);
		host->name = name->text;
	}
	if (!S_ISREG(st.st_mode) && !S_ISDIR(st.st_mode))
		ret = (int)host_result(fstatat(host->dir, host->name, &st, AT_SYMLINK_NOFOLLOW));
	if (!ret && (S_ISREG(st.st_mode) || S_ISDIR(st.st_mode)))
		ret = open_file(host, &st);
	entry->identity = host_identity(&st);
	entry->attr = (struct cowfs_attr){ .mode = st.st_mode,
					   .links = (uint32_t)st.st_nlink,
					   .uid = st.st_uid,
					   .gid = st.st_gid,
					   .rdev = st.st_rdev,
					   .size = (uint64_t)st.st_size,
					   .blocks = (uint64_t)st.st_blocks,
					   .atime = st.st_atim,
					   .mtime = st.st_mtim,
					   .ctime = st.st_ctim };
	return ret;
}

static int host_readlink(struct source *source, char target[COWFS_SYMLINK_MAX + 1])
{
	const struct host_source *host = host_of(source);
	ssize_t length = readlinkat(host->dir, host->name, target, COWFS_SYMLINK_MAX + 1);

	if (length < 0 || length > COWFS_SYMLINK_MAX)
		return length < 0 ? -errno : -ENAMETOOLONG;
	target[length] = 0;
	return (int)length;
}

static ssize_t list_xattrs(const struct host_source *host, char *names, size_t size)
{
	return host_result(
		host->fd >= 0 ? flistxattr(host->fd, names, size) :
				llistxattr(host_path_at(host->dir, host->name).text, names, size));
}

/* Most files have none, and the kernel allocates all the room that it is offered. */
static ssize_t host_listxattr(struct source *source, char *names, size_t size)
{
	ssize_t length = list_xattrs(host_of(source), NULL, 0);

	if (length == -ENOENT) /* no /proc, so special files have none that can be reached */
		return 0;
	return length > 0 ? list_xattrs(host_of(source), names, size) : length;
}

static ssize_t host_getxattr(struct source *source, const char *name, void *value, size_t size)
{
	const struct host_source *host = host_of(source);

	if (host->fd >= 0)
		return host_result(fgetxattr(host->fd, name, value, size));
	return host_result(lgetxattr(host_path_at(host->dir, host->name).text, name, value, size));
}

static int64_t host_seek(struct source *source, uint64_t offset, int whence)
{
	return host_result(lseek(host_of(source)->fd, (off_t)offset, whence));
}

static ssize_t host_read(struct source *source, void *buffer, size_t size, uint64_t offset)
{
	return host_result(
		TEMP_FAILURE_RETRY(pread(host_of(source)->fd, buffer, size, (off_t)offset)));
}

static int host_list(struct source *source, copy_listing *listing)
{
	int fd = fcntl(host_of(source)->fd, F_DUPFD_CLOEXEC, 0);
	DIR *dir = fd < 0 ? NULL : fdopendir(fd);
	int ret = dir ? 0 : -errno;

	while (!ret && dir) {
		errno = 0;

		const struct dirent *entry = readdir(dir);

		if (!entry) {
			ret = -errno;
			break;
		}
		if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
			ret = copy_listing_add(listing, entry->d_name, DTTOIF(entry->d_type));
	}
	if (dir)
		closedir(dir);
	else if (fd >= 0)
		close(fd);
	return ret;
}

static int host_enter(struct source *source)
{
	struct host_source *host = host_of(source);
	int fd = host->fd;

	host->fd = -1;
	return host_stack_push(&host->stack, fd);
}

static int host_leave(struct source *source)
{
	int fd, ret = host_stack_pop(&host_of(source)->stack, &fd);

	if (!ret)
		close(fd);
	return ret;
}

static void host_free(struct source *source)
{
	close_file(host_of(source));
	host_stack_free(&host_of(source)->stack);
	free(host_of(source));
}

int host_source_new(struct copy *copy, int dir, const char *path)
{
	struct host_source *host = memory_alloc(sizeof(*host));
	struct stat st;

	if (!host)
		return -ENOMEM;
	*host = (struct host_source){ .source = { .open = host_open,
						  .readlink = host_readlink,
						  .listxattr = host_listxattr,
						  .getxattr = host_getxattr,
						  .seek = host_seek,
						  .read = host_read,
						  .list = host_list,
						  .enter = host_enter,
						  .leave = host_leave,
						  .free = host_free },
				      .dir = dir,
				      .fd = -1,
				      .name = path,
				      .no_atime = O_NOATIME };
	copy->source = &host->source;
	return (int)host_result(fstatat(dir, path, &st, AT_SYMLINK_NOFOLLOW));
}
