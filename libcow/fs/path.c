#include "libcow/fs/path.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "format/names.h"

int ascent_step(struct trans *trans, const struct view *view, struct ascent *ascent,
		struct link *link)
{
	struct inode inode;

	if (ascent->at == ROOT_INODE)
		return 0;
	if (ascent->at == ascent->landmark)
		return error_set(-EUCLEAN,
				 "directory %" PRIu64 " lies within itself; run cowfs fsck -y",
				 ascent->at);
	if (bit_count(++ascent->steps) == 1)
		ascent->landmark = ascent->at;

	int ret = inode_get(trans, view, ascent->at, &inode);

	if (ret || !inode.value.first_link.dir)
		return ret ?: -ENOENT;
	*link = inode.value.first_link;
	ascent->at = link->dir;
	return 1;
}

struct path_query {
	struct reading reading;
	uint64_t parent;
	ARRAY(char) reversed;
};

static int parent_in_trans(struct trans *trans, void *arg)
{
	struct path_query *query = arg;
	struct ascent ascent = { .at = query->reading.inode };
	struct link link;
	int ret = ascent_step(trans, &query->reading.view, &ascent, &link);

	query->parent = ascent.at;
	return MIN(ret, 0);
}

int cowfs_parent(struct cowfs *fs, cowfs_node node, cowfs_node *parent)
{
	struct path_query query = { 0 };
	int ret = reading_run(&query.reading, fs, node, parent_in_trans, &query);

	if (!ret)
		*parent = node_of(query.reading.view.number, query.parent);
	return ret;
}

static int prepend_name(struct trans *trans, struct path_query *query, struct link link,
			uint64_t inode)
{
	const struct named_entry *entry;
	struct bkey list;
	int ret = view_get(trans, &query->reading.view, TREE_DIRENTS, link.dir, link.hash, &list) ?:
		array_reserve(&query->reversed, COWFS_NAME_MAX + 1);

	for (size_t offset = 0; !ret && (entry = name_list_next(&list, &offset));) {
		if (((const struct dirent_payload *)named_entry_payload(entry))->inode != inode)
			continue;
		for (size_t i = entry->name_length; i-- > 0;)
			query->reversed.items[query->reversed.count++] = entry->name[i];
		query->reversed.items[query->reversed.count++] = '/';
		return 0;
	}
	return ret ?:
		error_set(-EUCLEAN, "the name of inode %" PRIu64 " is missing; run cowfs fsck -y",
			  inode);
}

static int path_in_trans(struct trans *trans, void *arg)
{
	struct path_query *query = arg;
	struct ascent ascent = { .at = query->reading.inode };

	query->reversed.count = 0;
	for (;;) {
		uint64_t inode = ascent.at;
		struct link link = { 0 };
		int ret = ascent_step(trans, &query->reading.view, &ascent, &link);

		if (ret <= 0)
			return ret ?: query->reversed.count ? 0 : array_push(&query->reversed, '/');
		ret = prepend_name(trans, query, link, inode);
		if (ret)
			return ret;
	}
}

int cowfs_path(struct cowfs *fs, cowfs_node node, char **path)
{
	struct path_query query = { 0 };
	int ret = reading_run(&query.reading, fs, node, path_in_trans, &query);
	size_t length = query.reversed.count;

	if (!ret && !(*path = memory_zalloc(length + 1)))
		ret = -ENOMEM;
	for (size_t i = 0; !ret && i < length; i++)
		(*path)[i] = query.reversed.items[length - 1 - i];
	free(query.reversed.items);
	return ret;
}
