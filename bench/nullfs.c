/*
 * nullfs: the speed limit of FUSE on a machine.
 *
 * It keeps names and attributes in memory, throws written data away and reads
 * back zeros, so all the time it takes is the kernel's and the round trips'.
 * It is a yardstick: one thread, no locking, no rename, no links. It stays in the
 * foreground until it is unmounted.
 *
 *   bench-nullfs DIR [spin] [writeback] [noopen] [perms] [killpriv]
 *
 *   spin       poll /dev/fuse for 100 us after each request before sleeping
 *   writeback  let the kernel cache writes
 *   noopen     answer OPEN with ENOSYS, so the kernel stops sending it
 *   perms      mount with default_permissions
 *   killpriv   negotiate HANDLE_KILLPRIV_V2, which libfuse 3.14 cannot by itself
 */
#define FUSE_USE_VERSION 35
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <linux/fuse.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/clock.h"

enum {
	MAX_NODES = 1 << 22,
	MAX_IO = 1 << 20,
	SPIN_NS = 100000
};
static const double FOREVER = 86400;

struct node {
	struct stat st;
	char *name; /* NULL once removed */
	fuse_ino_t parent, next_in_bucket, first_child, next_sibling;
};

static struct node *nodes;
static fuse_ino_t *buckets, last_ino = FUSE_ROOT_ID;
static bool spin, writeback, noopen, killpriv;
static char zeros[MAX_IO], listing[MAX_IO];

static fuse_ino_t *bucket(fuse_ino_t parent, const char *name)
{
	uint64_t hash = parent;

	while (*name)
		hash = (hash ^ (unsigned char)*name++) * 0x100000001b3;
	return &buckets[(hash ^ hash >> 32) % MAX_NODES];
}

static fuse_ino_t *find(fuse_ino_t parent, const char *name)
{
	fuse_ino_t *at = bucket(parent, name);

	while (*at && (nodes[*at].parent != parent || strcmp(nodes[*at].name, name) != 0))
		at = &nodes[*at].next_in_bucket;
	return at;
}

static struct fuse_entry_param entry(fuse_ino_t ino)
{
	return (struct fuse_entry_param){
		.ino = ino, .attr = nodes[ino].st, .attr_timeout = FOREVER, .entry_timeout = FOREVER
	};
}

static struct fuse_entry_param add(fuse_ino_t parent, const char *name, mode_t mode)
{
	fuse_ino_t ino = ++last_ino;

	if (ino == MAX_NODES)
		errx(1, "too many files");
	nodes[ino] = (struct node){ .st = { .st_ino = ino, .st_mode = mode, .st_nlink = 1 },
				    .name = strdup(name),
				    .parent = parent,
				    .next_sibling = nodes[parent].first_child };
	if (!nodes[ino].name)
		err(1, "strdup");
	*find(parent, name) = nodes[parent].first_child = ino;
	return entry(ino);
}

static void op_init(void *unused, struct fuse_conn_info *conn)
{
	conn->max_write = MAX_IO;
	conn->max_background = 64;
	conn->want &= ~(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_READDIRPLUS_AUTO |
			FUSE_CAP_SPLICE_READ | FUSE_CAP_ATOMIC_O_TRUNC);
	if (writeback)
		conn->want |= FUSE_CAP_WRITEBACK_CACHE;
}

static void op_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	struct fuse_entry_param e = entry(*find(parent, name));

	fuse_reply_entry(req, &e);
}

static void op_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	fuse_reply_attr(req, &nodes[ino].st, FOREVER);
}

static void op_setattr(fuse_req_t req, fuse_ino_t ino, struct stat *to, int set,
		       struct fuse_file_info *fi)
{
	if (set & FUSE_SET_ATTR_SIZE)
		nodes[ino].st.st_size = to->st_size;
	if (set & FUSE_SET_ATTR_MODE)
		nodes[ino].st.st_mode = to->st_mode;
	op_getattr(req, ino, fi);
}

static void op_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
	struct fuse_entry_param e = add(parent, name, mode | S_IFDIR);

	fuse_reply_entry(req, &e);
}

static void op_symlink(fuse_req_t req, const char *to, fuse_ino_t parent, const char *name)
{
	struct fuse_entry_param e = add(parent, name, 0777 | S_IFLNK);

	fuse_reply_entry(req, &e);
}

static void op_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
		      struct fuse_file_info *fi)
{
	struct fuse_entry_param e = add(parent, name, mode);

	fi->keep_cache = 1;
	fuse_reply_create(req, &e, fi);
}

static void op_remove(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	fuse_ino_t *at = find(parent, name), ino = *at;

	if (ino) {
		*at = nodes[ino].next_in_bucket;
		free(nodes[ino].name);
		nodes[ino].name = NULL;
	}
	fuse_reply_err(req, ino ? 0 : ENOENT);
}

static void op_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	fi->keep_cache = 1;
	if (noopen)
		fuse_reply_err(req, ENOSYS);
	else
		fuse_reply_open(req, fi);
}

static void op_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t at,
		    struct fuse_file_info *fi)
{
	fuse_reply_buf(req, zeros, size);
}

static void op_write(fuse_req_t req, fuse_ino_t ino, const char *data, size_t size, off_t at,
		     struct fuse_file_info *fi)
{
	if (nodes[ino].st.st_size < at + (off_t)size)
		nodes[ino].st.st_size = at + size;
	fuse_reply_write(req, size);
}

static void op_fsync(fuse_req_t req, fuse_ino_t ino, int datasync, struct fuse_file_info *fi)
{
	fuse_reply_err(req, 0);
}

static void op_getxattr(fuse_req_t req, fuse_ino_t ino, const char *name, size_t size)
{
	fuse_reply_err(req, ENODATA);
}

static void op_readdirplus(fuse_req_t req, fuse_ino_t dir, size_t size, off_t after,
			   struct fuse_file_info *fi)
{
	fuse_ino_t ino = after ? nodes[after].next_sibling : nodes[dir].first_child;
	size_t used = 0;

	for (; ino; ino = nodes[ino].next_sibling) {
		if (!nodes[ino].name)
			continue;
		struct fuse_entry_param e = entry(ino);
		size_t len = fuse_add_direntry_plus(req, listing + used, size - used,
						    nodes[ino].name, &e, ino);
		if (len > size - used)
			break;
		used += len;
	}
	fuse_reply_buf(req, listing, used);
}

static const struct fuse_lowlevel_ops ops = {
	.init = op_init,
	.lookup = op_lookup,
	.getattr = op_getattr,
	.setattr = op_setattr,
	.mkdir = op_mkdir,
	.symlink = op_symlink,
	.create = op_create,
	.unlink = op_remove,
	.rmdir = op_remove,
	.open = op_open,
	.read = op_read,
	.write = op_write,
	.fsync = op_fsync,
	.fsyncdir = op_fsync,
	.getxattr = op_getxattr,
	.readdirplus = op_readdirplus,
};

/* The first reply is the one to INIT. */
static ssize_t send_reply(int fd, struct iovec *iov, int count, void *unused)
{
	if (killpriv && count == 2)
		((struct fuse_init_out *)iov[1].iov_base)->flags |= FUSE_HANDLE_KILLPRIV_V2;
	killpriv = false;
	return writev(fd, iov, count);
}

static ssize_t read_request(int fd, void *buf, size_t size, void *unused)
{
	return read(fd, buf, size);
}

static const struct fuse_custom_io io = { .writev = send_reply, .read = read_request };

static void serve(struct fuse_session *session)
{
	struct pollfd device = { .fd = fuse_session_fd(session), .events = POLLIN };
	struct fuse_buf buf = { 0 };
	uint64_t last_request = 0;

	if (spin && fcntl(device.fd, F_SETFL, O_NONBLOCK))
		err(1, "fcntl");
	while (!fuse_session_exited(session)) {
		int got = fuse_session_receive_buf(session, &buf);

		if (got > 0) {
			fuse_session_process_buf(session, &buf);
			last_request = monotonic_ns();
		} else if (got != -EAGAIN && got != -EINTR) {
			break;
		} else if (monotonic_ns() - last_request > SPIN_NS) {
			poll(&device, 1, -1);
		}
	}
	free(buf.mem);
}

int main(int argc, char **argv)
{
	struct fuse_args args = FUSE_ARGS_INIT(0, NULL);

	if (argc < 2) {
		fputs("usage: bench-nullfs DIR [spin] [writeback] [noopen] [perms] [killpriv]\n",
		      stderr);
		return 2;
	}
	fuse_opt_add_arg(&args, argv[0]);
	for (int i = 2; i < argc; i++) {
		spin |= !strcmp(argv[i], "spin");
		writeback |= !strcmp(argv[i], "writeback");
		noopen |= !strcmp(argv[i], "noopen");
		killpriv |= !strcmp(argv[i], "killpriv");
		if (!strcmp(argv[i], "perms"))
			fuse_opt_add_arg(&args, "-odefault_permissions");
	}
	nodes = calloc(MAX_NODES, sizeof(*nodes));
	buckets = calloc(MAX_NODES, sizeof(*buckets));
	if (!nodes || !buckets)
		err(1, "calloc");
	nodes[FUSE_ROOT_ID].st =
		(struct stat){ .st_ino = FUSE_ROOT_ID, .st_mode = S_IFDIR | 0755, .st_nlink = 2 };

	struct fuse_session *session = fuse_session_new(&args, &ops, sizeof(ops), NULL);

	if (!session || fuse_session_mount(session, argv[1]) ||
	    fuse_session_custom_io(session, &io, fuse_session_fd(session)))
		return 1;
	serve(session);
	return 0;
}
