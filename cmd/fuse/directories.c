/* Open directories and their listings. Offsets 1 and 2 follow "." and "..". */
#include <pthread.h>
#include <stdlib.h>
#include <urcu/list.h>

#include "cmd/fuse/frontend.h"
#include "cmd/fuse/loop.h"

enum {
	AFTER_DOT = 1,
	AFTER_DOTS = 2,
	PAGE_FULL = 1,
};

struct open_directory {
	struct cds_list_head link;
	bool keeps_atime;
	struct control_channel channel;

	/* Of a synthetic directory, taken when reading starts so that offsets stay stable. */
	pthread_mutex_t listing_lock;
	hidden_listing listing;
};

static pthread_mutex_t open_lock = PTHREAD_MUTEX_INITIALIZER;
static CDS_LIST_HEAD(open_directories);

/* The reply being filled. */
struct page {
	fuse_req_t req;
	fuse_ino_t dir;
	bool plus; /* with attributes, so that the kernel need not look each name up */
	size_t used, room;
};

struct control_channel *directory_channel(const struct fuse_file_info *file)
{
	struct open_directory *directory = pointer_from(file->fh);

	return &directory->channel;
}

static void directory_free(struct open_directory *directory)
{
	pthread_mutex_lock(&open_lock);
	cds_list_del(&directory->link);
	pthread_mutex_unlock(&open_lock);
	control_channel_close(&directory->channel);
	hidden_listing_free(&directory->listing);
	pthread_mutex_destroy(&directory->listing_lock);
	free(directory);
}

void directories_close_all(void)
{
	struct open_directory *directory, *next;

	cds_list_for_each_entry_safe(directory, next, &open_directories, link)
		directory_free(directory);
}

static void op_opendir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
	struct open_directory *directory = memory_zalloc(sizeof(*directory));

	if (!directory) {
		reply_error(req, -ENOMEM);
		return;
	}
	pthread_mutex_init(&directory->listing_lock, NULL);
	directory->keeps_atime = id_kind(id) == ID_LIVE && !(file->flags & O_NOATIME);
	pthread_mutex_lock(&open_lock);
	cds_list_add(&directory->link, &open_directories);
	pthread_mutex_unlock(&open_lock);
	file->fh = (uintptr_t)directory;

	bool sees_every_read =
		frontend.strict_atime && frontend.keeps_directory_atime && directory->keeps_atime;

	file->cache_readdir = file->keep_cache = !id_is_synthetic(id) && !sees_every_read;
	if (fuse_reply_open(req, file))
		directory_free(directory);
}

static void op_releasedir(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
	directory_free(pointer_from(file->fh));
	reply_error(req, 0);
}

/* Adds an entry. One whose `ino` is 0 gives the kernel only its name, type and st_ino. */
static int page_add(struct page *page, const char *name, const struct fuse_entry_param *entry,
		    uint64_t next)
{
	char *end = current_request.reply + page->used;
	size_t room = page->room - page->used;
	size_t size = page->plus ?
		fuse_add_direntry_plus(page->req, end, room, name, entry, (off_t)next) :
		fuse_add_direntry(page->req, end, room, name, &entry->attr, (off_t)next);

	if (size > room)
		return PAGE_FULL;
	page->used += size;
	return 0;
}

static int page_add_name(struct page *page, const char *name, uint64_t inode, uint32_t type,
			 uint64_t next)
{
	struct fuse_entry_param entry = { .attr = { .st_ino = inode, .st_mode = type } };

	return page_add(page, name, &entry, next);
}

static int add_child(void *arg, const struct cowfs_dirent *child)
{
	struct fuse_entry_param entry = { .attr = { .st_ino = child->node,
						    .st_mode = child->type } };
	struct page *page = arg;
	struct cowfs_attr attr;

	if (!page->plus)
		return page_add(page, child->name, &entry, child->next);
	/* A lookup is counted only for an entry that is sure to be sent. */
	if (fuse_add_direntry_plus(page->req, NULL, 0, child->name, NULL, 0) >
	    page->room - page->used)
		return PAGE_FULL;
	/* If either step fails, the name is still listed, and its own lookup will say why. */
	if (!cowfs_getattr(frontend.fs, child->node, &attr))
		(void)(id_kind(page->dir) == ID_LIVE ? live_entry(&attr, &entry) :
						       hidden_entry(page->dir, &attr, &entry));
	return page_add(page, child->name, &entry, child->next);
}

static uint64_t parent_inode(fuse_ino_t id)
{
	cowfs_node parent;

	if (id == FUSE_ROOT_ID || id_kind(id) == ID_HIDDEN_ROOT)
		return id_node(id);
	if (id_kind(id) == ID_SNAPSHOTS)
		return id_make(ID_HIDDEN_ROOT, id_node(id));
	if (id_has_alias(id))
		return id_alias(id)->parent_inode;
	return cowfs_parent(frontend.fs, id_node(id), &parent) ? id_node(id) : parent;
}

static int add_dots(struct page *page, uint64_t offset)
{
	int result = 0;

	if (offset < AFTER_DOT)
		result = page_add_name(page, ".", id_inode(page->dir), S_IFDIR, AFTER_DOT);
	if (!result && offset < AFTER_DOTS)
		result = page_add_name(page, "..", parent_inode(page->dir), S_IFDIR, AFTER_DOTS);
	return result;
}

static int add_hidden_names(struct page *page, struct open_directory *directory, uint64_t offset)
{
	hidden_listing *listing = &directory->listing;
	int result = 0;

	pthread_mutex_lock(&directory->listing_lock);
	if (!offset || !listing->count)
		result = hidden_list(page->req, page->dir, listing);
	if (result)
		hidden_listing_free(listing);
	for (size_t i = MAX(offset, AFTER_DOTS) - AFTER_DOTS; !result && i < listing->count; i++)
		result = page_add_name(page, listing->items[i].name, listing->items[i].inode,
				       listing->items[i].type, AFTER_DOTS + i + 1);
	pthread_mutex_unlock(&directory->listing_lock);
	return result;
}

static void read_directory(fuse_req_t req, fuse_ino_t id, size_t size, uint64_t offset,
			   struct open_directory *directory, bool plus)
{
	struct page page = { req, id, plus, 0, MIN(size, REQUEST_DATA_MAX) };
	int result = add_dots(&page, offset);

	if (!result && id_is_synthetic(id))
		result = add_hidden_names(&page, directory, offset);
	else if (!result)
		result = cowfs_readdir(frontend.fs, id_node(id), offset, add_child, &page);
	if (!offset && directory->keeps_atime && frontend.keeps_directory_atime)
		(void)cowfs_accessed(frontend.fs, id_node(id), frontend.strict_atime);
	/* What came before an error is sent; the next request then meets the error first. */
	if (result < 0 && !page.used)
		reply_error(req, result);
	else
		fuse_reply_buf(req, current_request.reply, page.used);
}

static void op_readdir(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
		       struct fuse_file_info *file)
{
	read_directory(req, id, size, (uint64_t)offset, pointer_from(file->fh), false);
}

static void op_readdirplus(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
			   struct fuse_file_info *file)
{
	read_directory(req, id, size, (uint64_t)offset, pointer_from(file->fh), true);
}

void directories_register(struct fuse_lowlevel_ops *ops)
{
	ops->opendir = op_opendir;
	ops->releasedir = op_releasedir;
	ops->readdir = op_readdir;
	ops->readdirplus = op_readdirplus;
}
