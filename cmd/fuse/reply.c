/* The library's results in the kernel's terms. */

#include "cmd/fuse/frontend.h"

struct frontend frontend;

void reply_error(fuse_req_t req, int error)
{
	fuse_reply_err(req, error == -EUCLEAN ? EIO : -error);
}

void reply_node_error(fuse_req_t req, int error)
{
	reply_error(req, error == -ENOENT ? -ESTALE : error);
}

struct stat stat_from(const struct cowfs_attr *attr)
{
	return (struct stat){
		.st_ino = attr->node,
		.st_mode = attr->mode,
		.st_nlink = attr->links,
		.st_uid = attr->uid,
		.st_gid = attr->gid,
		.st_rdev = attr->rdev,
		.st_size = (off_t)attr->size,
		.st_blksize = COWFS_BLOCK_SIZE,
		.st_blocks = (blkcnt_t)attr->blocks,
		.st_atim = attr->atime,
		.st_mtim = attr->mtime,
		.st_ctim = attr->ctime,
	};
}

struct fuse_entry_param entry_from(const struct cowfs_attr *attr)
{
	return (struct fuse_entry_param){ .ino = attr->node,
					  .attr = stat_from(attr),
					  .attr_timeout = CACHE_FOREVER,
					  .entry_timeout = CACHE_FOREVER };
}

void invalidate_attributes(fuse_ino_t id)
{
	/* It fails only if the kernel has nothing to drop. */
	(void)fuse_lowlevel_notify_inval_inode(frontend.session, id, -1, 0);
}
