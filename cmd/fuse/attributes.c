/* stat, chmod, chown, truncate, utimes and statfs. */
#include <linux/fuse.h>
#include <unistd.h>

#include "base/error.h"
#include "cmd/fuse/frontend.h"
#include "cmd/fuse/loop.h"

static void reply_attributes(fuse_req_t req, int error, const struct cowfs_attr *attr)
{
	if (error) {
		reply_node_error(req, error);
		return;
	}

	struct stat st = stat_from(attr);

	fuse_reply_attr(req, &st, CACHE_FOREVER);
}

/* Commands reach the daemon through an open directory, and scrub is needed most when none is left.
 */
static void reply_for_lost_root(fuse_req_t req)
{
	struct stat st = { .st_ino = COWFS_ROOT,
			   .st_mode = S_IFDIR | S_IRUSR,
			   .st_nlink = 2,
			   .st_uid = geteuid(),
			   .st_gid = getegid() };

	fuse_reply_attr(req, &st, 0);
}

static void op_getattr(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
	struct cowfs_attr attr;

	if (id_is_synthetic(id)) {
		struct stat st;
		int error = hidden_stat(id, &st);

		if (error)
			reply_node_error(req, error);
		else
			fuse_reply_attr(req, &st, CACHE_FOREVER);
		return;
	}

	int error = cowfs_getattr(frontend.fs, id_node(id), &attr);

	if (id == FUSE_ROOT_ID && error_is_damage(error))
		reply_for_lost_root(req);
	else
		reply_attributes(req, error, &attr);
}

static unsigned change_from(const struct stat *st, int set, struct cowfs_attr *change)
{
	static const struct timespec now = { .tv_nsec = UTIME_NOW };
	bool has_mtime = set & FUSE_SET_ATTR_MTIME;

	*change = (struct cowfs_attr){
		.mode = st->st_mode,
		.uid = st->st_uid,
		.gid = st->st_gid,
		.size = (uint64_t)st->st_size,
		.atime = set & FUSE_SET_ATTR_ATIME_NOW ? now : st->st_atim,
		.mtime = set & FUSE_SET_ATTR_MTIME_NOW || !has_mtime ? now : st->st_mtim,
	};
	/* The kernel leaves it to us to move mtime on a truncate, even to the same size. */
	return (set & FUSE_SET_ATTR_MODE ? COWFS_SET_MODE : 0) |
		(set & FUSE_SET_ATTR_UID ? COWFS_SET_UID : 0) |
		(set & FUSE_SET_ATTR_GID ? COWFS_SET_GID : 0) |
		(set & FUSE_SET_ATTR_SIZE ? COWFS_SET_SIZE | COWFS_SET_MTIME : 0) |
		(set & FUSE_SET_ATTR_ATIME ? COWFS_SET_ATIME : 0) |
		(has_mtime ? COWFS_SET_MTIME : 0);
}

static bool may_write(fuse_req_t req, cowfs_node node)
{
	struct cowfs_credentials caller;

	if (caller_get(req, &caller))
		return false;

	int error = caller_access(frontend.fs, node, &caller, W_OK);

	caller_free(&caller);
	return !error;
}

static int set_attributes(fuse_req_t req, cowfs_node node, unsigned which, struct cowfs_attr *attr)
{
	struct cowfs_attr current;

	if (which && !(current_request.flags & FATTR_KILL_SUIDGID))
		return cowfs_setattr(frontend.fs, node, which, attr);

	int error = cowfs_getattr(frontend.fs, node, &current);

	if (error)
		return error;
	/*
	 * A request that sets nothing precedes a write to a setid file. But it is also how
	 * chown(-1, -1) arrives, which the kernel lets anyone call.
	 */
	if (!which && !caller_owns(req, &current) && !may_write(req, node)) {
		*attr = current;
		return 0;
	}
	setid_clear_in(req, &current, &which, attr);
	return cowfs_setattr(frontend.fs, node, which, attr);
}

static void op_setattr(fuse_req_t req, fuse_ino_t id, struct stat *st, int set,
		       struct fuse_file_info *file)
{
	struct cowfs_attr attr;
	unsigned which = change_from(st, set, &attr);

	reply_attributes(req, id_writable(id) ?: set_attributes(req, id_node(id), which, &attr),
			 &attr);
}

static void op_statfs(fuse_req_t req, fuse_ino_t id)
{
	struct cowfs_status status;
	int error = cowfs_status_at(frontend.fs, id_node(id), &status);

	if (error) {
		reply_error(req, error);
		return;
	}

	struct statvfs result = {
		.f_bsize = COWFS_BLOCK_SIZE,
		.f_frsize = COWFS_BLOCK_SIZE,
		.f_blocks = status.size / COWFS_BLOCK_SIZE,
		.f_bfree = (status.size - MIN(status.used, status.size)) / COWFS_BLOCK_SIZE,
		.f_bavail = status.available / COWFS_BLOCK_SIZE,
		.f_files = status.inodes + status.inodes_available,
		.f_ffree = status.inodes_available,
		.f_namemax = COWFS_NAME_MAX,
	};

	fuse_reply_statfs(req, &result);
}

void attributes_register(struct fuse_lowlevel_ops *ops)
{
	ops->getattr = op_getattr;
	ops->setattr = op_setattr;
	ops->statfs = op_statfs;
}
