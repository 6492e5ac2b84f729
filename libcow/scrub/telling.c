#include "libcow/scrub/telling.h"

#include <errno.h>
#include <stdlib.h>

#define SNAPSHOTS_PATH "/" COWFS_RESERVED_NAME "/snapshots/"

int scrub_tell(const struct scrub *scrub, const struct view_address *view, const char *within)
{
	const struct cowfs_scrub_options *options = scrub->options;

	if (!view->path)
		return 0;

	int ret = address_may_know(scrub->fs, options->who, view, within);

	scrub->result->hidden += !ret;
	if (ret <= 0 || !options->damaged)
		return MIN(ret, 0);

	size_t size = strlen(view->path) + sizeof(SNAPSHOTS_PATH) + COWFS_NAME_MAX + strlen(within);
	char *path = memory_alloc(size);
	const char *joint = address_is_snapshot_of_file(scrub->fs, view) ? "@" : SNAPSHOTS_PATH;

	if (!path)
		return -ENOMEM;
	snprintf(path, size, "%s%s%s%s", view->path[1] ? view->path : "",
		 view->snapshot ? joint : "", view->snapshot ?: "", within[1] ? within : "");
	ret = options->damaged(options->arg, *path ? path : "/");
	free(path);
	return ret;
}
