#include "cmd/control/reach.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "base/text.h"

/* Deeper than any real tree: it ends the walk up a damaged one that has a cycle. */
enum {
	DEPTH_MAX = 1 << 20
};

int caller_access(struct cowfs *fs, cowfs_node node, const struct cowfs_credentials *caller,
		  int wanted)
{
	return caller->uid ? cowfs_access(fs, node, caller, wanted) : 0;
}

int caller_access_above(struct cowfs *fs, cowfs_node node, cowfs_node top,
			const struct cowfs_credentials *caller, int wanted)
{
	for (unsigned depth = 0; depth < DEPTH_MAX; depth++) {
		cowfs_node parent;

		if (node == top || (!top && !caller->uid))
			return 0;

		int error = cowfs_parent(fs, node, &parent);

		if (error || parent == node)
			return error ?: top ? -EXDEV : 0;
		error = caller_access(fs, parent, caller, wanted);
		if (error)
			return error;
		node = parent;
	}
	return -EUCLEAN;
}

int snapshot_enter(struct cowfs *fs, const struct cowfs_credentials *caller, cowfs_node node,
		   const char *rest, const char *name, struct cowfs_attr *attr)
{
	int error = rest ? -EOPNOTSUPP : cowfs_snapshot_lookup(fs, node, name, attr);

	error = error ?: caller_access_above(fs, attr->node, 0, caller, X_OK);
	return error == -ESTALE ? -ENOENT : error;
}

int snapshot_show(struct cowfs *fs, const struct cowfs_credentials *caller, cowfs_node dir,
		  const char *name, struct cowfs_attr *attr, char only[COWFS_NAME_MAX + 1])
{
	*only = 0;
	return snapshot_enter(fs, caller, dir, NULL, name, attr);
}

int snapshot_at(struct cowfs *fs, cowfs_node dir, const char *time, char name[COWFS_NAME_MAX + 1])
{
	return -ENOENT;
}

int snapshot_find(struct cowfs *fs, cowfs_node node, const char *name,
		  struct cowfs_snapshot *snapshot)
{
	return cowfs_snapshot_lookup(fs, COWFS_ROOT, name, NULL);
}

int error_no_snapshot(const char *name)
{
	return error_set(-ENOENT, "has no snapshot \"%s\"; see cowfs snapshot list", TEXT(name));
}

int error_read_only_path(void)
{
	return error_set(-EROFS,
			 "is in a snapshot or a %s, which is read-only; name the live directory",
			 COWFS_RESERVED_NAME);
}
