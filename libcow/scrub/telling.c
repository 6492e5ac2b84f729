#include "libcow/scrub/telling.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define SNAPSHOTS_PATH "/" COWFS_RESERVED_NAME "/snapshots/"

/* Whether a user can list `dir` and each directory below it that leads to the end of a path. */
static bool may_find(const struct scrub *scrub, cowfs_node dir, const char *path)
{
	struct cowfs_attr attr = { .node = dir };

	if (!path[1])
		return true;
	for (const char *end; !cowfs_access(scrub->fs, attr.node, scrub->options->who, R_OK | X_OK);
	     path = end) {
		char name[COWFS_NAME_MAX + 1];

		end = strchr(++path, '/');
		if (!end)
			return true;
		snprintf(name, sizeof(name), "%.*s", (int)(end - path), path);
		if (cowfs_lookup(scrub->fs, attr.node, name, &attr))
			break;
	}
	return false;
}

/*
 * The way to a view is judged by the live permissions, and the way in it by its own. `door` is
 * the path of the view's root, or for a directory's snapshot, of something in that directory.
 */
static bool may_know(const struct scrub *scrub, const struct view_address *view, const char *door,
		     const char *within)
{
	const struct cowfs_credentials *who = scrub->options->who;

	return !who || !who->uid ||
		(may_find(scrub, COWFS_ROOT, door) && may_find(scrub, view->root, within));
}

/* A root that cannot be read is taken for a directory. */
static bool is_snapshot_of_file(const struct scrub *scrub, const struct view_address *view)
{
	struct cowfs_attr root;

	return view->snapshot && !cowfs_getattr(scrub->fs, view->root, &root) &&
		!S_ISDIR(root.mode);
}

int scrub_tell(const struct scrub *scrub, const struct view_address *view, const char *within)
{
	const struct cowfs_scrub_options *options = scrub->options;

	if (!view->path)
		return 0;

	size_t size = strlen(view->path) + sizeof(SNAPSHOTS_PATH) + COWFS_NAME_MAX + strlen(within);
	char *path = memory_alloc(size);
	const char *start = view->path[1] ? view->path : "";
	bool of_file = is_snapshot_of_file(scrub, view), of_directory = view->snapshot && !of_file;
	int ret = 0;

	if (!path)
		return -ENOMEM;
	snprintf(path, size, "%s/" COWFS_RESERVED_NAME, start);
	if (!may_know(scrub, view, of_directory ? path : view->path, within)) {
		scrub->result->hidden++;
	} else if (options->damaged) {
		snprintf(path, size, "%s%s%s%s", start,
			 of_file	      ? "@" :
				 of_directory ? SNAPSHOTS_PATH :
						"",
			 view->snapshot ?: "", within[1] ? within : "");
		ret = options->damaged(options->arg, *path ? path : "/");
	}
	free(path);
	return ret;
}
