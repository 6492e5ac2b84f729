/* An open filesystem as the source of a copy. Nothing in it changes, not even an atime. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "libcow/copy/copy.h"

struct image_source {
	struct source source;
	struct cowfs *fs;
	cowfs_node top, file;
	bool held;
	ARRAY(cowfs_node) directories;
};

static struct image_source *image_of(struct source *source)
{
	return container_of(source, struct image_source, source);
}

static int release_file(struct image_source *image)
{
	bool held = image->held;

	image->held = false;
	return held ? cowfs_release(image->fs, image->file) : 0;
}

static int image_open(struct source *source, const struct copy_name *name, struct copy_entry *entry)
{
	struct image_source *image = image_of(source);
	int ret = release_file(image);

	if (!ret && name)
		ret = cowfs_lookup(image->fs,
				   image->directories.items[image->directories.count - 1],
				   name->text, &entry->attr);
	else if (!ret)
		ret = cowfs_getattr(image->fs, image->top, &entry->attr);
	if (ret)
		return ret;
	image->file = entry->attr.node;
	entry->identity = (struct identity){ .inode = image->file };
	/* Only to have it read ahead, so a failure does no harm. */
	if (S_ISREG(entry->attr.mode) && entry->attr.size > COPY_BUFFER_BYTES)
		image->held = !cowfs_hold(image->fs, image->file);
	return 0;
}

static int image_readlink(struct source *source, char target[COWFS_SYMLINK_MAX + 1])
{
	return cowfs_readlink(image_of(source)->fs, image_of(source)->file, target);
}

static ssize_t image_listxattr(struct source *source, char *names, size_t size)
{
	return cowfs_listxattr(image_of(source)->fs, image_of(source)->file, names, size);
}

static ssize_t image_getxattr(struct source *source, const char *name, void *value, size_t size)
{
	return cowfs_getxattr(image_of(source)->fs, image_of(source)->file, name, value, size);
}

static int64_t image_seek(struct source *source, uint64_t offset, int whence)
{
	return cowfs_seek(image_of(source)->fs, image_of(source)->file, offset, whence);
}

static ssize_t image_read(struct source *source, void *buffer, size_t size, uint64_t offset)
{
	return cowfs_read(image_of(source)->fs, image_of(source)->file, buffer, size, offset);
}

static int add_name(void *listing, const struct cowfs_dirent *entry)
{
	return copy_listing_add(listing, entry->name, entry->type);
}

static int image_list(struct source *source, copy_listing *listing)
{
	return cowfs_readdir(image_of(source)->fs, image_of(source)->file, 0, add_name, listing);
}

static int image_enter(struct source *source)
{
	return array_push(&image_of(source)->directories, image_of(source)->file);
}

static int image_leave(struct source *source)
{
	image_of(source)->directories.count--;
	return 0;
}

static void image_free(struct source *source)
{
	struct image_source *image = image_of(source);

	(void)release_file(image); /* all that was wanted of it has been read */
	free(image->directories.items);
	free(image);
}

int image_source_new(struct copy *copy, struct cowfs *fs, cowfs_node node)
{
	struct image_source *image = memory_alloc(sizeof(*image));

	if (!image)
		return -ENOMEM;
	*image = (struct image_source){ .source = { .open = image_open,
						    .readlink = image_readlink,
						    .listxattr = image_listxattr,
						    .getxattr = image_getxattr,
						    .seek = image_seek,
						    .read = image_read,
						    .list = image_list,
						    .enter = image_enter,
						    .leave = image_leave,
						    .free = image_free },
					.fs = fs,
					.top = node };
	copy->source = &image->source;
	return 0;
}
