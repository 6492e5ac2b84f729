/*
 * From damage to paths. One pass over the dirents of all snapshot IDs finds every name that a
 * harmed inode ever had, even if the inode itself is lost. Each view is then asked only about
 * those, so a thousand snapshots do not cost a thousand walks.
 */
#include <stdlib.h>
#include <unistd.h>

#include "format/names.h"
#include "libcow/operation.h"
#include "libcow/scrub/harm.h"

#define SNAPSHOTS_PATH "/" COWFS_RESERVED_NAME "/snapshots/"

/* A name that an inode has in some view. With none, the inode itself is to be asked. */
struct lead {
	uint64_t inode;
	struct link link;
	char *name;
};

struct naming {
	struct scrub *scrub;
	ARRAY(struct lead) leads;
	uint32_t view_number;
	const char *snapshot; /* NULL for the live view */
};

static int collect_names(void *arg, const struct bkey *key)
{
	struct naming *naming = arg;
	const struct named_entry *entry;

	for (size_t at = 0; key->type == KEY_DIRENT && (entry = name_list_next(key, &at));) {
		const struct dirent_payload *dirent = named_entry_payload(entry);

		if (!harm_is_possible(naming->scrub, dirent->inode))
			continue;

		char *name = array_reserve(&naming->leads, 1) ?
			NULL :
			memory_zalloc(entry->name_length + 1u);

		if (!name)
			return -ENOMEM;
		memcpy(name, entry->name, entry->name_length);
		naming->leads.items[naming->leads.count++] =
			(struct lead){ dirent->inode, { key->pos.inode, key->pos.offset }, name };
	}
	return scrub_advance(naming->scrub, 0);
}

static int by_position(const void *a, const void *b)
{
	return bpos_compare(((const struct bad_blocks *)a)->pos,
			    ((const struct bad_blocks *)b)->pos);
}

/* An inode's lead without a name comes after those with one. */
static int by_inode_and_name(const void *a, const void *b)
{
	const struct lead *left = a, *right = b;

	if (left->inode != right->inode)
		return left->inode < right->inode ? -1 : 1;
	if (!left->name || !right->name)
		return !left->name - !right->name;
	if (left->link.dir != right->link.dir)
		return left->link.dir < right->link.dir ? -1 : 1;
	return strcmp(left->name, right->name);
}

static int collect_leads(struct naming *naming)
{
	struct scrub *scrub = naming->scrub;
	int ret = array_push(&naming->leads, (struct lead){ .inode = ROOT_INODE });
	size_t kept = 1;

	if (scrub->bad.count)
		qsort(scrub->bad.items, scrub->bad.count, sizeof(*scrub->bad.items), by_position);
	/* These stand in for a name that is lost, or that a rename hides from the pass. */
	for (size_t i = 0; i < scrub->bad.count && !ret; i++)
		if (!i || scrub->bad.items[i].pos.inode != scrub->bad.items[i - 1].pos.inode)
			ret = array_push(&naming->leads,
					 (struct lead){ .inode = scrub->bad.items[i].pos.inode });
	ret = ret ?: scrub_scan(scrub, TREE_DIRENTS, collect_names, naming);
	if (ret)
		return ret;

	struct lead *leads = naming->leads.items;

	qsort(leads, naming->leads.count, sizeof(*leads), by_inode_and_name);
	for (size_t i = 1; i < naming->leads.count; i++) {
		if (by_inode_and_name(&leads[kept - 1], &leads[i]))
			leads[kept++] = leads[i];
		else
			free(leads[i].name);
	}
	naming->leads.count = kept;
	return 0;
}

struct name_query {
	struct reading reading;
	const struct lead *lead;
};

static int find_name_in_trans(struct trans *trans, void *arg)
{
	const struct name_query *query = arg;
	const struct lead *lead = query->lead;
	struct bkey list;
	int ret = view_get(trans, &query->reading.view, TREE_DIRENTS, lead->link.dir,
			   lead->link.hash, &list);

	if (ret)
		return ret;

	const struct named_entry *entry = name_list_find(&list, lead->name, strlen(lead->name));
	const struct dirent_payload *dirent = entry ? named_entry_payload(entry) : NULL;

	return dirent && dirent->inode == lead->inode ? 0 : -ENOENT;
}

/* The whole path from the filesystem's root. -ENOENT if the view has no such name. */
static int path_of(const struct naming *naming, const struct lead *lead, char **path)
{
	struct cowfs *fs = naming->scrub->fs;
	cowfs_node node = node_of(naming->view_number, lead->name ? lead->link.dir : lead->inode);
	struct name_query query = { .lead = lead };
	char *within = NULL;
	int ret =
		lead->name ? reading_run(&query.reading, fs, node, find_name_in_trans, &query) : 0;

	ret = ret ?: cowfs_path(fs, node, &within);
	if (ret)
		return ret;

	size_t size = sizeof(SNAPSHOTS_PATH) + strlen(within) + 2 * (size_t)(COWFS_NAME_MAX + 1);

	*path = memory_alloc(size);
	if (*path)
		snprintf(*path, size, "%s%s%s%s%s", naming->snapshot ? SNAPSHOTS_PATH : "",
			 naming->snapshot ?: "", within, lead->name && within[1] ? "/" : "",
			 lead->name ?: "");
	free(within);
	return *path ? 0 : -ENOMEM;
}

/* Whether the user could have come by the path, by listing each directory on the way. */
static bool may_know(const struct naming *naming, const char *path)
{
	const struct cowfs_credentials *who = naming->scrub->options->who;
	struct cowfs *fs = naming->scrub->fs;
	struct cowfs_attr attr = { .node = node_of(naming->view_number, ROOT_INODE) };

	if (!who || !who->uid || !strcmp(path, "/"))
		return true;
	if (cowfs_access(fs, COWFS_ROOT, who, R_OK | X_OK))
		return false;
	if (naming->snapshot)
		path += strlen(SNAPSHOTS_PATH) + strlen(naming->snapshot);
	for (const char *end; !cowfs_access(fs, attr.node, who, R_OK | X_OK); path = end) {
		char name[COWFS_NAME_MAX + 1];

		end = strchr(++path, '/');
		if (!end)
			return true;
		snprintf(name, sizeof(name), "%.*s", (int)(end - path), path);
		if (cowfs_lookup(fs, attr.node, name, &attr))
			break;
	}
	return false;
}

/* Returns 1 if the lead led to a path, 0 if not, or an error. */
static int follow(const struct naming *naming, const struct lead *lead)
{
	const struct cowfs_scrub_options *options = naming->scrub->options;
	struct cowfs_scrub_result *result = naming->scrub->result;
	char *path = NULL;
	int ret = path_of(naming, lead, &path);

	/* A directory on the way that cannot be read is named itself. */
	result->lost |= !ret || error_is_damage(ret);
	if (ret)
		return ret == -ENOENT || ret == -ESTALE || error_is_damage(ret) ? 0 : ret;
	if (!may_know(naming, path))
		result->hidden++;
	else if (options->damaged)
		ret = options->damaged(options->arg, path);
	free(path);
	return ret ?: 1;
}

static int name_in_view(const struct naming *naming)
{
	bool harmed = false, named = false;

	for (size_t i = 0; i < naming->leads.count; i++) {
		const struct lead *lead = &naming->leads.items[i];
		int ret = scrub_advance(naming->scrub, 0);

		if (!ret && (!i || lead->inode != lead[-1].inode)) {
			ret = harm_in_view(naming->scrub,
					   node_of(naming->view_number, lead->inode));
			harmed = ret > 0;
			named = false;
		}
		if (ret >= 0 && harmed && (lead->name || !named)) {
			ret = follow(naming, lead);
			named |= ret > 0;
		}
		if (ret < 0)
			return ret;
	}
	return 0;
}

static int name_in_snapshot(void *arg, const struct cowfs_snapshot *snapshot)
{
	struct naming naming = *(const struct naming *)arg;

	naming.view_number = node_view(snapshot->root);
	naming.snapshot = snapshot->name;
	return name_in_view(&naming);
}

int scrub_name_damage(struct scrub *scrub)
{
	struct naming naming = { .scrub = scrub, .view_number = node_view(COWFS_ROOT) };

	scrub_begin_phase(scrub, "finding the damaged files", 0);

	int ret = collect_leads(&naming) ?: name_in_view(&naming);

	ret = ret ?: cowfs_snapshot_list(scrub->fs, COWFS_ROOT, name_in_snapshot, &naming);
	for (size_t i = 0; i < naming.leads.count; i++)
		free(naming.leads.items[i].name);
	free(naming.leads.items);
	return ret;
}
