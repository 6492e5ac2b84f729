/*
 * The subvolume and its snapshots, from which the list of views is made. The subvolume's record
 * must lie beyond every snapshot ID and inode number in use, so it can be rebuilt from them.
 */
#include "libcow/check/cursor.h"

struct survey {
	struct check *check;
	enum tree_id tree;
	uint64_t last_id, last_inode;
};

static int survey_key(void *arg, const struct bkey *key)
{
	struct survey *survey = arg;
	const struct named_entry *entry;

	if (!inode_number_usable(key->pos.inode) || key->pos.snapshot > LAST_SNAPSHOT_ID) {
		check_key_problem(survey->check, "leak", survey->tree, key, "is in no subvolume");
		return check_delete(survey->check, survey->tree, key->pos);
	}
	survey->last_id = MAX(survey->last_id, key->pos.snapshot);
	survey->last_inode = MAX(survey->last_inode, key->pos.inode);
	for (size_t at = 0; key->type == KEY_DIRENT && (entry = name_list_next(key, &at));) {
		uint64_t target = dirent_of(entry)->inode;

		if (inode_number_usable(target))
			survey->last_inode = MAX(survey->last_inode, target);
	}
	return 0;
}

static int add_view(struct check *check, uint64_t id, uint32_t number)
{
	uint64_t floor = check->views.count ? check->views.items[check->views.count - 1].id : 0;

	return array_push(&check->views, (struct view){ id, floor, number });
}

static bool name_is_taken(struct check *check, const struct snapshot_value *value, size_t length)
{
	char name[COWFS_NAME_MAX + 1] = "";
	struct view view;

	memcpy(name, value->name, length);
	return value->state == SNAPSHOT_PRESENT &&
		snapshot_table_find(&check->fs->snapshots, name, &view);
}

/* Changes the name and the view number of a snapshot, where an older one has the same. */
static int make_unique(struct check *check, struct bkey *key, struct snapshot_value *value)
{
	const struct snapshot_table *table = &check->fs->snapshots;
	size_t length = key->size - SNAPSHOT_VALUE_FIXED;
	bool same_name = name_is_taken(check, value, length);
	bool same_number = snapshot_table_number_is_taken(table, value->view_number);

	if (!same_name && !same_number)
		return 0;
	check_key_problem(check, "snapshot", TREE_SNAPSHOTS, key,
			  same_name ? "another has its name" : "another has its view number");
	if (same_number)
		value->view_number = snapshot_table_new_number(table, key->pos.offset);
	for (uint64_t suffix = key->pos.offset;
	     name_is_taken(check, value, key->size - SNAPSHOT_VALUE_FIXED); suffix++) {
		char text[24];
		size_t added = (size_t)snprintf(text, sizeof(text), "-%" PRIu64, suffix);
		size_t kept = MIN(length, sizeof(value->name) - added);

		memcpy(value->name + kept, text, added);
		key->size = (uint16_t)(SNAPSHOT_VALUE_FIXED + kept + added);
	}
	return check_put(check, TREE_SNAPSHOTS, key);
}

static int take_snapshot(void *arg, const struct bkey *stored)
{
	struct survey *survey = arg;
	struct check *check = survey->check;
	struct snapshot_value value;
	struct bkey key = *stored;
	uint64_t id = key.pos.offset;

	key.value = memcpy(&value, stored->value, stored->size);

	bool reaping = value.state == SNAPSHOT_REAPING;

	if (id == LAST_SNAPSHOT_ID || (reaping && check->reaping)) {
		check_key_problem(check, "snapshot", TREE_SNAPSHOTS, &key,
				  reaping ? "another is being reaped" :
					    "leaves the subvolume no ID");
		return check_delete(check, TREE_SNAPSHOTS, key.pos);
	}
	survey->last_id = MAX(survey->last_id, id + 1);
	check->result->snapshots += value.state == SNAPSHOT_PRESENT;
	if (reaping)
		check->reaping = id;
	return make_unique(check, &key, &value)			?:
		snapshot_table_add(&check->fs->snapshots, &key) ?:
		reaping						? 0 :
			  add_view(check, id, value.view_number);
}

static int copy_subvolume(void *value, const struct bkey *key)
{
	memcpy(value, key->value, key->size);
	return 0;
}

static int check_subvolume(struct check *check, const struct survey *survey)
{
	struct subvolume_value *value = &check->subvolume;
	int ret = check_scan(check, TREE_SUBVOLUMES, copy_subvolume, value);

	if (ret || (value->id >= survey->last_id && value->inode_limit > survey->last_inode))
		return ret;
	if (!value->id)
		check_problem(check, "subvolume", "the root subvolume is missing");
	else
		check_problem(check, "subvolume",
			      "it has ID %" PRIu64 " and inodes below %" PRIu64
			      ", but needs ID %" PRIu64 " and has inode %" PRIu64,
			      value->id, value->inode_limit, survey->last_id, survey->last_inode);
	value->root = ROOT_INODE;
	value->id = MAX(value->id, survey->last_id);
	value->inode_limit = MAX(value->inode_limit, survey->last_inode + 1);
	return check_put(check, TREE_SUBVOLUMES, &BKEY(SUBVOLUME_POS, KEY_SUBVOLUME, value));
}

int check_views(struct check *check)
{
	struct survey survey = { check, 0, FIRST_SNAPSHOT_ID, ROOT_INODE };
	int ret = 0;

	for (; tree_is_versioned(survey.tree) && !ret; survey.tree++)
		ret = check_scan(check, survey.tree, survey_key, &survey);
	return ret							  ?:
		check_scan(check, TREE_SNAPSHOTS, take_snapshot, &survey) ?:
		check_subvolume(check, &survey)				  ?:
		add_view(check, check->subvolume.id, 0)			  ?:
									    subvolume_load(check->fs);
}
