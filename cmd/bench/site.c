#include "cmd/bench/site.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/text.h"
#include "cmd/command.h"
#include "cmd/control/client.h"
#include "cmd/fuse/daemon.h"
#include "cmd/output.h"

static int failed_to(const char *what)
{
	int error = -errno;

	return error_set(error, "cannot %s: %s", what, strerror(-error));
}

static void find_filesystem(struct site *site)
{
	struct statx status;

	if (statx(AT_FDCWD, site->path, 0, STATX_MNT_ID, &status) ||
	    !(status.stx_mask & STATX_MNT_ID))
		return;

	FILE *mounts = fopen("/proc/self/mountinfo", "re");
	char *line = NULL;
	size_t size = 0;

	if (!mounts)
		return;
	while (getline(&line, &size, mounts) > 0) {
		const char *type = strstr(line, " - ");

		if (!type || strtoull(line, NULL, 10) != status.stx_mnt_id)
			continue;
		type += strlen(" - ");
		snprintf(site->filesystem, sizeof(site->filesystem), "%.*s",
			 (int)strcspn(type, " "), type);
	}
	free(line);
	fclose(mounts);
}

static int check_room(const struct site *site)
{
	uint64_t bytes = loads_bytes(site->setting.shrink);
	uint64_t files = loads_files(site->setting.shrink) + 1;
	struct statvfs room;

	if (statvfs(site->path, &room))
		return -errno;
	/* A filesystem that sets no limit, or knows of none, gives a total of 0. */
	if (room.f_blocks && room.f_bavail * room.f_frsize < bytes)
		return error_set(-ENOSPC, "the loads need %s, and only %s is free; use --shrink",
				 size_text(bytes).text,
				 size_text(room.f_bavail * room.f_frsize).text);
	if (room.f_files && room.f_favail < files)
		return error_set(-ENOSPC,
				 "the loads need %" PRIu64 " inodes, and only %" PRIu64
				 " are free; use --shrink",
				 files, (uint64_t)room.f_favail);
	return 0;
}

int site_inspect(struct site *site)
{
	struct stat status;

	if (stat(site->path, &status))
		return -errno;
	if (!S_ISDIR(status.st_mode))
		return -ENOTDIR;
	if (access(site->path, W_OK | X_OK))
		return failed_to("write there");
	find_filesystem(site);
	return check_room(site);
}

/* syncfs() stops at the kernel, so a FUSE daemon has to be told as well. */
static int sync_all(const struct site *site)
{
	struct control_request request = { .command = sync_command.name };

	if (syncfs(site->setting.directory))
		return failed_to("sync");
	if (!strcmp(site->filesystem, "fuse." DAEMON_SUBTYPE))
		return control_ask(site->scratch, &request, NULL, NULL);
	return fsync(site->setting.directory) && errno != EINVAL ? failed_to("sync") : 0;
}

int site_enter(struct site *site)
{
	int length =
		snprintf(site->scratch, sizeof(site->scratch), "%s/cowfs-bench.XXXXXX", site->path);

	site->setting.directory = -1;
	errno = ENAMETOOLONG;
	if (length >= (int)sizeof(site->scratch) || !mkdtemp(site->scratch)) {
		site->scratch[0] = 0;
		return failed_to("make a directory there");
	}
	site->setting.directory =
		open(site->scratch, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	/* What others have left unwritten is not to be charged to a load. */
	return site->setting.directory < 0 ? failed_to("open a new directory") : sync_all(site);
}

/* Whether the kernel is known to hold next to none of a file. */
static bool is_uncached(int file)
{
	struct stat status;

	if (fstat(file, &status))
		return false;

	size_t size = (size_t)status.st_size, cached = 0;
	size_t pages = DIV_ROUND_UP(size, (size_t)sysconf(_SC_PAGESIZE));
	void *map = mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0);
	unsigned char *states = memory_alloc(pages);
	bool known = map != MAP_FAILED && states && !mincore(map, size, states);

	for (size_t i = 0; known && i < pages; i++)
		cached += states[i] & 1;
	free(states);
	if (map != MAP_FAILED)
		munmap(map, size);
	return known && cached <= pages / 100;
}

static bool make_cold(const struct site *site, enum load_cold what)
{
	if (what != COLD_BIG_FILE)
		return what == COLD_NOTHING;

	int file = openat(site->setting.directory, LOAD_BIG_FILE, O_RDONLY | O_CLOEXEC);

	if (file < 0)
		return false;

	bool cold = !posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED) && is_uncached(file);

	close(file);
	return cold;
}

int site_measure(struct site *site, size_t load)
{
	struct load_result result;

	site->warm[load] = !make_cold(site, loads[load].cold);

	int error = load_run(&loads[load], &site->setting, &result);

	if (!error && loads[load].ends_with_sync) {
		uint64_t began = monotonic_ns();

		error = sync_all(site);
		result.ns += monotonic_ns() - began;
	}
	site->rates[load] = (double)result.amount * NS_PER_SECOND / (double)MAX(result.ns, 1);
	return error;
}

int site_leave(struct site *site)
{
	int error = 0;

	if (!site->scratch[0])
		return 0;
	if (site->setting.directory >= 0) {
		error = loads_remove(&site->setting);
		close(site->setting.directory);
	}
	if (!error && rmdir(site->scratch))
		error = failed_to("remove it");
	if (error)
		return error_set(error, "%s is left behind: %s", TEXT(site->scratch),
				 error_message(error));
	site->scratch[0] = 0;
	return 0;
}
