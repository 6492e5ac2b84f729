/*
 * The hidden tree: DIR/.cowfs/snapshots/NAME is DIR as that snapshot saw it.
 *
 * H1. NAME is a shortcut past DIR's ancestors, so it opens only for a caller who could search
 *     all of them as they were in the snapshot.
 * H2. The kernel never caches NAME or its absence, nor the listing of `snapshots`. So H1 is
 *     checked for each caller, and no path leads into a snapshot that is gone.
 * H3. Everything below NAME is frozen, and is cached until the snapshot is deleted.
 */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/error.h"
#include "cmd/fuse/frontend.h"
#include "cmd/parse.h"

struct stat hidden_stat(fuse_ino_t synthetic)
{
	return (struct stat){
		.st_ino = synthetic,
		.st_mode = S_IFDIR | 0555,
		.st_nlink = 1, /* which find(1) reads as: subdirectories are not counted */
		.st_uid = geteuid(),
		.st_gid = getegid(),
		.st_blksize = COWFS_BLOCK_SIZE,
		.st_atim = frontend.mounted_at,
		.st_mtim = frontend.mounted_at,
		.st_ctim = frontend.mounted_at,
	};
}

static int synthetic_entry(enum id_kind kind, fuse_ino_t parent, struct fuse_entry_param *entry)
{
	fuse_ino_t id = id_make(kind, id_node(parent));

	*entry = (struct fuse_entry_param){ .ino = id,
					    .attr = hidden_stat(id),
					    .attr_timeout = CACHE_FOREVER,
					    .entry_timeout = CACHE_FOREVER };
	return 0;
}

static uint64_t name_hash(const char *name)
{
	return XXH3_64bits(name, strlen(name));
}

static fuse_ino_t alias_id(const struct alias *alias)
{
	return id_make(ID_ALIAS, (uintptr_t)alias);
}

static int make_alias(fuse_ino_t parent, uint64_t snapshot, struct fuse_entry_param *entry)
{
	struct alias wanted = { .parent = S_ISDIR(entry->attr.st_mode) ? parent : 0,
				.node = entry->attr.st_ino,
				.snapshot = snapshot };
	const struct alias *alias = alias_get(&wanted);

	entry->ino = alias ? alias_id(alias) : 0;
	return alias ? 0 : -ENOMEM;
}

int hidden_adopt(fuse_ino_t parent, struct fuse_entry_param *entry)
{
	const struct alias *directory = pointer_from(id_rest(parent));

	return make_alias(parent, directory->snapshot, entry);
}

static int lookup_snapshot(fuse_req_t req, fuse_ino_t parent, const char *name,
			   struct fuse_entry_param *entry)
{
	struct cowfs_credentials caller;
	struct cowfs_attr attr;
	int error = parse_snapshot_name(name) ? -ENOENT : caller_get(req, &caller);

	if (error)
		return error;
	error = snapshot_enter(frontend.fs, &caller, id_node(parent), NULL, name, &attr);
	caller_free(&caller);
	if (error)
		return error;
	*entry = entry_from(&attr);
	entry->entry_timeout = 0;
	return make_alias(parent, name_hash(name), entry);
}

static int lookup_in_snapshot(fuse_ino_t parent, const char *name, struct fuse_entry_param *entry)
{
	struct cowfs_attr attr;
	int error = cowfs_lookup(frontend.fs, id_node(parent), name, &attr);

	if (error)
		return error;
	*entry = entry_from(&attr);
	return hidden_adopt(parent, entry);
}

int hidden_lookup(fuse_req_t req, fuse_ino_t parent, const char *name,
		  struct fuse_entry_param *entry)
{
	if (strlen(name) > COWFS_NAME_MAX)
		return -ENAMETOOLONG;
	switch (id_kind(parent)) {
	case ID_LIVE:
		return synthetic_entry(ID_HIDDEN_ROOT, parent, entry);
	case ID_HIDDEN_ROOT:
		return strcmp(name, HIDDEN_SNAPSHOTS) ?
			-ENOENT :
			synthetic_entry(ID_SNAPSHOTS, parent, entry);
	case ID_SNAPSHOTS:
		return lookup_snapshot(req, parent, name, entry);
	default:
		return strcmp(name, COWFS_RESERVED_NAME) ? lookup_in_snapshot(parent, name, entry) :
							   -ENOENT;
	}
}

static int listing_add(hidden_listing *listing, const char *name, uint64_t inode)
{
	struct hidden_name item = { memory_strdup(name), inode };
	int error = item.name ? array_push(listing, item) : -ENOMEM;

	if (error)
		free(item.name);
	return error;
}

struct snapshot_filter {
	cowfs_node dir;
	struct cowfs_credentials caller;
	hidden_listing *listing;
};

static int list_if_enterable(void *arg, const struct cowfs_snapshot *snapshot)
{
	struct snapshot_filter *filter = arg;
	struct cowfs_attr attr;
	int error = snapshot_enter(frontend.fs, &filter->caller, filter->dir, NULL, snapshot->name,
				   &attr);

	if (error == -ENOENT || error == -EACCES)
		return 0;
	/* A damaged snapshot is still listed, so that it does not hide the others. */
	return listing_add(filter->listing, snapshot->name, error ? snapshot->root : attr.node);
}

int hidden_list(fuse_req_t req, fuse_ino_t synthetic, hidden_listing *listing)
{
	struct snapshot_filter filter = { .dir = id_node(synthetic), .listing = listing };

	hidden_listing_free(listing);
	if (id_kind(synthetic) == ID_HIDDEN_ROOT)
		return listing_add(listing, HIDDEN_SNAPSHOTS, id_make(ID_SNAPSHOTS, filter.dir));

	int error = caller_get(req, &filter.caller);

	if (error)
		return error;
	error = cowfs_snapshot_list(frontend.fs, filter.dir, list_if_enterable, &filter);
	caller_free(&filter.caller);
	return error;
}

void hidden_listing_free(hidden_listing *listing)
{
	for (size_t i = 0; i < listing->count; i++)
		free(listing->items[i].name);
	free(listing->items);
	*listing = (hidden_listing){ 0 };
}

static void invalidate_alias(const struct alias *alias)
{
	/* It fails only if the kernel has nothing to drop. */
	(void)fuse_lowlevel_notify_inval_inode(frontend.session, alias_id(alias), 0, 0);
}

/* For those already inside: without attributes, the kernel must ask before it searches again. */
void hidden_snapshot_gone(const struct control_host *host, const char *name)
{
	if (aliases_for_snapshot(name_hash(name), invalidate_alias))
		log_line("out of memory: a deleted snapshot stays readable to those inside it");
}
