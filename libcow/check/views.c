/*
 * The subvolume and its snapshots, from which the list of views is made. The subvolume's record
 * must lie beyond every snapshot ID and inode number in use, so it can be rebuilt from them.
 */
#include "libcow/check/cursor.h"
#include "libcow/snapshot/load.h"

struct survey {
	struct check *check;
	enum tree_id tree;
	uint64_t last_id, last_inode;
	struct view_value subvolume;
};

static int survey_key(void *arg, const struct bkey *key)
{
	struct survey *survey = arg;
	const struct named_entry *entry;

	if (!inode_number_usable(key->pos.inode) || key->pos.snapshot >= UINT32_MAX) {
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

static int survey_record(void *arg, const struct bkey *key)
{
	struct survey *survey = arg;
	const struct view_value *value = key->value;

	if (bpos_equal(key->pos, BRANCH_POS(0)))
		survey->check->family = *(const struct branch_value *)key->value;
	if (key->type == KEY_SNAPSHOT)
		survey->last_id = MAX(survey->last_id, value->id + 1);
	if (key->type == KEY_SUBVOLUME && !key->pos.offset)
		survey->subvolume = *value;
	return 0;
}

static int check_subvolume(struct check *check, struct survey *survey)
{
	struct view_value *value = &survey->subvolume;
	struct branch_value *family = &check->family;

	if (value->id >= survey->last_id && family->inode_limit > survey->last_inode)
		return 0;
	check_problem(check, "subvolume",
		      "it has ID %" PRIu64 " and inodes below %" PRIu64 ", but needs ID %" PRIu64
		      " and has inode %" PRIu64,
		      value->id, family->inode_limit, survey->last_id, survey->last_inode);
	family->root = value->root = ROOT_INODE;
	value->serial = ROOT_SERIAL;
	value->id = MAX(value->id, survey->last_id);
	family->inode_limit = MAX(family->inode_limit, survey->last_inode + 1);
	return check_put(check, TREE_SUBVOLUMES, &BKEY(VIEW_POS(0), KEY_SUBVOLUME, value)) ?:
		check_put(check, TREE_SNAPSHOTS, &BKEY(BRANCH_POS(0), KEY_BRANCH, family));
}

static int list_views(struct check *check)
{
	const struct view_table *table = &check->fs->views;
	const struct view_record *record = view_table_at(table, BY_TURN, 0);
	uint64_t floor = 0;
	int ret = 0;

	if (record && record->value.state == VIEW_REAPING)
		check->reaping = record->value.id;
	check->result->snapshots = table->orders[BY_NAME].count;
	for (size_t i = 0; !ret && (record = view_table_at(table, BY_ID, i)); i++) {
		ret = array_push(&check->views,
				 (struct view){ record->value.id, floor, floor, ROOT_INODE,
						record->number });
		floor = record->value.id;
	}
	return ret;
}

int check_views(struct check *check)
{
	struct survey survey = { check, 0, FIRST_SNAPSHOT_ID, .last_inode = ROOT_INODE };
	int ret = 0;

	for (; tree_is_versioned(survey.tree) && !ret; survey.tree++)
		ret = check_scan(check, survey.tree, survey_key, &survey);
	return ret							   ?:
		check_scan(check, TREE_SNAPSHOTS, survey_record, &survey)  ?:
		check_scan(check, TREE_SUBVOLUMES, survey_record, &survey) ?:
		check_subvolume(check, &survey)				   ?:
		views_load(check->fs)					   ?:
									     list_views(check);
}
