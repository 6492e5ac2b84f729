/* Remembering which files lost something, and at the end telling the caller their paths. */
#include "libcow/check/history.h"

/* One lost leaf under a thousand snapshots would otherwise take millions of lines. */
enum {
	VIEWS_NAMED_AT_EACH_END = 4,
	LINKS_NAMED_MAX = 100,
};

int check_note_damage(struct check *check, uint64_t inode, struct era era)
{
	struct damaged_file file = { inode, era };
	size_t count = check->damaged.count;

	if (count && !memcmp(&check->damaged.items[count - 1], &file, sizeof(file)))
		return 0;
	return array_push(&check->damaged, file);
}

/* The names of one file in one view. */
struct naming {
	struct check *check;
	const struct view *view;
	const char *snapshot;
	uint64_t inode;
	struct link links[LINKS_NAMED_MAX];
	size_t link_count;

	struct link link; /* that is being named */
	struct bkey list; /* the dirents there */
	uint8_t list_bytes[BKEY_VALUE_MAX];
};

static int find_links_in_trans(struct trans *trans, void *arg)
{
	struct naming *naming = arg;
	struct view_iter iter =
		view_iter(trans, naming->view->id, TREE_LINKS, POS(naming->inode, 0, 0),
			  POS(naming->inode, UINT64_MAX, 0));
	struct inode inode;
	struct bkey key;
	int ret = inode_get(trans, naming->view, naming->inode, &inode);

	if (ret || !inode.value.first_link.dir)
		return ret ?: -ENOENT;
	naming->links[0] = inode.value.first_link;
	naming->link_count = 1;
	while (naming->link_count < LINKS_NAMED_MAX && (ret = view_iter_next(&iter, &key)) > 0) {
		size_t count =
			MIN(key.size / sizeof(struct link), LINKS_NAMED_MAX - naming->link_count);

		for (size_t i = 0; i < count; i++)
			naming->links[naming->link_count++] = ((const struct link *)key.value)[i];
	}
	return MIN(ret, 0);
}

static int read_list_in_trans(struct trans *trans, void *arg)
{
	struct naming *naming = arg;
	int ret = view_get(trans, naming->view, TREE_DIRENTS, naming->link.dir, naming->link.hash,
			   &naming->list);

	if (!ret)
		naming->list.value =
			memcpy(naming->list_bytes, naming->list.value, naming->list.size);
	return ret;
}

static void tell(const struct naming *naming, const char *path)
{
	const struct cowfs_check_options *options = naming->check->options;

	options->damaged(options->arg, path, naming->snapshot);
}

static int tell_entry(const struct naming *naming, const char *dir, const struct named_entry *entry)
{
	size_t size = strlen(dir) + entry->name_length + sizeof("/");
	char *path = memory_alloc(size);

	if (!path)
		return -ENOMEM;
	snprintf(path, size, "%s/%.*s", dir[1] ? dir : "", entry->name_length, entry->name);
	tell(naming, path);
	free(path);
	return 0;
}

static int name_link(struct naming *naming, struct link link)
{
	struct cowfs *fs = naming->check->fs;
	const struct named_entry *entry;
	char *dir = NULL;

	naming->link = link;

	int ret = check_tick(naming->check)			   ?:
		trans_read(&fs->btree, read_list_in_trans, naming) ?:
		cowfs_path(fs, node_of(naming->view->number, link.dir), &dir);

	for (size_t at = 0; !ret && (entry = name_list_next(&naming->list, &at));)
		if (dirent_of(entry)->inode == naming->inode)
			ret = tell_entry(naming, dir, entry);
	free(dir);
	return ret;
}

/* Returns 1 if the view has a path to the file, else 0 or an error. */
static int name_file(struct check *check, uint64_t inode, const struct view *view)
{
	const struct view_record *snapshot = view_table_present(&check->fs->views, view->number);

	if (!snapshot)
		return 0;

	struct naming naming = { .check = check,
				 .view = view,
				 .snapshot = view->number ? snapshot->name : NULL,
				 .inode = inode };

	if (inode == ROOT_INODE) {
		tell(&naming, "/");
		return 1;
	}

	int ret = trans_read(&check->fs->btree, find_links_in_trans, &naming);

	for (size_t i = 0; i < naming.link_count && !ret; i++)
		ret = name_link(&naming, naming.links[i]);
	return ret == -ENOENT ? 0 : ret ?: 1;
}

static int compare_damaged(const void *a, const void *b)
{
	const struct damaged_file *left = a, *right = b;

	return COMPARE(left->inode, right->inode) ?: COMPARE(left->era.from, right->era.from);
}

static int name_at_both_ends(struct check *check, uint64_t inode, struct era era)
{
	for (int named = 0; !era_is_empty(era) && named < 2 * VIEWS_NAMED_AT_EACH_END;) {
		uint32_t view = named < VIEWS_NAMED_AT_EACH_END ? --era.to : era.from++;
		int ret = name_file(check, inode, &check->views.items[view]);

		if (ret < 0)
			return ret;
		named += ret;
	}
	return 0;
}

int check_name_damaged(struct check *check)
{
	const struct damaged_file *files = check->damaged.items;
	size_t count = check->options->damaged ? check->damaged.count : 0;
	int ret = 0;

	array_sort(&check->damaged, compare_damaged);
	for (size_t i = 0; i < count && !ret;) {
		struct damaged_file file = files[i];

		for (;
		     i < count && files[i].inode == file.inode && files[i].era.from <= file.era.to;
		     i++)
			file.era.to = MAX(file.era.to, files[i].era.to);
		ret = name_at_both_ends(check, file.inode, file.era);
	}
	return ret;
}
