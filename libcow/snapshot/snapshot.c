/* Taking, deleting, listing and entering snapshots. */
#include "libcow/snapshot/snapshot.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <uuid/uuid.h>

#include "base/error.h"
#include "base/text.h"
#include "libcow/fs.h"
#include "libcow/operation.h"

static int check_subvolume(struct cowfs *fs, cowfs_node node)
{
	int ret = operation_check_writable(fs, node);

	if (!ret && node != COWFS_ROOT)
		return error_set(-EINVAL,
				 "not a subvolume; snapshots are taken of the filesystem's root");
	return ret;
}

static int check_name(const char *name)
{
	size_t length = strlen(name);

	if (snapshot_name_valid(name, length))
		return 0;
	return error_set(
		length > COWFS_NAME_MAX ? -ENAMETOOLONG : -EINVAL,
		"\"%s\" cannot name a snapshot: use 1 to 255 bytes without / or @, not . or ..",
		TEXT(name));
}

static int no_such_snapshot(const char *name)
{
	return error_set(-ENOENT, "there is no snapshot named \"%s\"", TEXT(name));
}

static void describe(const struct bkey *key, struct cowfs_snapshot *snapshot)
{
	const struct snapshot_value *value = key->value;

	*snapshot = (struct cowfs_snapshot){ .root = node_of(value->view_number, value->root),
					     .created = timespec_of(value->created) };
	memcpy(snapshot->name, value->name, key->size - SNAPSHOT_VALUE_FIXED);
	memcpy(snapshot->uuid, value->uuid, sizeof(snapshot->uuid));
}

/* The time in UTC, followed by the snapshot's ID or a higher number if that name is taken. */
static void default_name(struct cowfs *fs, time_t now, char name[COWFS_NAME_MAX + 1])
{
	struct tm fields;
	struct view taken;
	size_t length =
		strftime(name, COWFS_NAME_MAX, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &fields));

	for (uint64_t suffix = fs->subvolume.view.id;
	     snapshot_table_find(&fs->snapshots, name, &taken); suffix++)
		snprintf(name + length, COWFS_NAME_MAX - length, "-%" PRIu64, suffix);
}

static int freeze_id_in_trans(struct trans *trans, void *arg)
{
	const struct bkey *key = arg;
	struct subvolume_value subvolume;
	int ret = subvolume_get(trans, &subvolume);

	if (ret)
		return ret;
	subvolume.id = key->pos.offset + 1;
	return subvolume_put(trans, &subvolume) ?: trans_put(trans, TREE_SNAPSHOTS, key);
}

static int create_frozen(struct cowfs *fs, const char *name, struct cowfs_snapshot *result)
{
	struct view *live = &fs->subvolume.view;
	struct snapshot_value value = {
		.root = ROOT_INODE,
		.created = timestamp_now(),
		.view_number = snapshot_table_new_number(&fs->snapshots, live->id),
	};
	char made_name[COWFS_NAME_MAX + 1];

	if (!value.view_number || live->id == LAST_SNAPSHOT_ID)
		return error_set(-EMLINK, "the filesystem cannot hold more snapshots");
	if (!name) {
		default_name(fs, value.created.seconds, made_name);
		name = made_name;
	}
	memcpy(value.name, name, strlen(name));
	uuid_generate_random(value.uuid);

	struct bkey key = { SNAPSHOT_POS(live->id), KEY_SNAPSHOT,
			    (uint16_t)(SNAPSHOT_VALUE_FIXED + strlen(name)), &value };
	/* First what can be undone. Until the thaw, the new view and the live one see the same. */
	int ret = snapshot_table_add(&fs->snapshots, &key);

	if (ret)
		return ret;
	ret = trans_write(&fs->btree, 0, freeze_id_in_trans, &key);
	if (ret) {
		snapshot_table_set_state(&fs->snapshots, live->id, SNAPSHOT_DELETED);
		snapshot_table_remove(&fs->snapshots, live->id);
		return ret;
	}
	live->floor = live->id++;
	if (result)
		describe(&key, result);
	return 0;
}

static int create_locked(struct cowfs *fs, const char *name, struct cowfs_snapshot *snapshot)
{
	struct view taken;

	if (name && snapshot_table_find(&fs->snapshots, name, &taken))
		return error_set(-EEXIST, "a snapshot named \"%s\" exists; choose another name",
				 TEXT(name));

	int ret = subvolume_freeze(fs);

	if (ret)
		return ret;
	ret = writeback_check_all(fs) ?: create_frozen(fs, name, snapshot);
	subvolume_thaw(fs);
	return ret;
}

int cowfs_snapshot_create(struct cowfs *fs, cowfs_node subvolume, const char *name,
			  struct cowfs_snapshot *snapshot)
{
	int ret = check_subvolume(fs, subvolume) ?:
		(name ? check_name(name) : 0)	 ?:
						   operation_admit(fs, SPACE_CHANGE);

	if (ret)
		return ret;
	pthread_mutex_lock(&fs->snapshots.admin_lock);
	ret = create_locked(fs, name, snapshot);
	pthread_mutex_unlock(&fs->snapshots.admin_lock);
	fs_arm_commit_timer(fs);
	return ret ?: journal_flush(&fs->btree.journal);
}

struct state_change {
	uint64_t id;
	enum snapshot_state state;
};

static int set_state_in_trans(struct trans *trans, void *arg)
{
	const struct state_change *change = arg;
	struct snapshot_value value;
	struct bkey key;
	int ret = trans_get(trans, TREE_SNAPSHOTS, SNAPSHOT_POS(change->id), &key);

	if (ret)
		return ret;
	if (key.type != KEY_SNAPSHOT)
		return error_set(-EUCLEAN, "a snapshot's record is missing; run cowfs fsck -y");
	key.value = memcpy(&value, key.value, key.size);
	value.state = (uint8_t)change->state;
	return trans_put(trans, TREE_SNAPSHOTS, &key);
}

int snapshot_set_state(struct cowfs *fs, uint64_t id, enum snapshot_state state)
{
	int ret =
		trans_write(&fs->btree, 0, set_state_in_trans, &(struct state_change){ id, state });

	if (!ret)
		snapshot_table_set_state(&fs->snapshots, id, state);
	return ret;
}

static int forget_in_trans(struct trans *trans, void *id)
{
	return trans_delete(trans, TREE_SNAPSHOTS, SNAPSHOT_POS(*(const uint64_t *)id));
}

int snapshot_forget(struct cowfs *fs, uint64_t id)
{
	int ret = trans_write(&fs->btree, 0, forget_in_trans, &id);

	if (!ret)
		snapshot_table_remove(&fs->snapshots, id);
	return ret;
}

int cowfs_snapshot_delete(struct cowfs *fs, cowfs_node subvolume, const char *name)
{
	struct view view;
	int ret = check_subvolume(fs, subvolume) ?: check_name(name);

	if (ret)
		return ret;
	pthread_mutex_lock(&fs->snapshots.admin_lock);
	ret = snapshot_table_find(&fs->snapshots, name, &view) ?
		snapshot_set_state(fs, view.id, SNAPSHOT_DELETED) :
		no_such_snapshot(name);
	pthread_mutex_unlock(&fs->snapshots.admin_lock);
	if (ret)
		return ret;
	worker_kick(&fs->reaper.worker);
	return journal_flush(&fs->btree.journal);
}

struct listing {
	cowfs_snapshot_fn *fn;
	void *arg;
};

static int list_key(void *arg, const struct bkey *key)
{
	const struct listing *listing = arg;
	struct cowfs_snapshot snapshot;

	if (((const struct snapshot_value *)key->value)->state != SNAPSHOT_PRESENT)
		return 0;
	describe(key, &snapshot);
	return listing->fn(listing->arg, &snapshot);
}

int cowfs_snapshot_list(struct cowfs *fs, cowfs_node node, cowfs_snapshot_fn *fn, void *arg)
{
	struct reading reading;

	return reading_begin(&reading, fs, node) ?:
		btree_scan(&fs->btree, TREE_SNAPSHOTS, POS_MIN, POS_MAX, list_key,
			   &(struct listing){ fn, arg });
}

/* Follows the path that `dir` has now, from another view's root. */
static int lookup_by_path(struct cowfs *fs, cowfs_node dir, cowfs_node root,
			  struct cowfs_attr *attr)
{
	char *path = NULL;
	int ret = cowfs_path(fs, dir, &path) ?: cowfs_getattr(fs, root, attr);
	char *rest = path;

	for (const char *name; !ret && (name = strsep(&rest, "/"));)
		if (*name)
			ret = cowfs_lookup(fs, attr->node, name, attr);
	free(path);
	return ret ?: S_ISDIR(attr->mode) ? 0 : -ENOTDIR;
}

int cowfs_snapshot_lookup(struct cowfs *fs, cowfs_node dir, const char *name,
			  struct cowfs_attr *attr)
{
	struct cowfs_attr found;
	struct view view;

	error_clear();
	if (!snapshot_table_find(&fs->snapshots, name, &view))
		return no_such_snapshot(name);

	int ret = lookup_by_path(fs, dir, node_of(view.number, ROOT_INODE), &found);

	if (ret == -ENOENT || ret == -ENOTDIR) {
		ret = cowfs_getattr(fs, node_of(view.number, node_inode(dir)), &found);
		if (!ret && (!found.links || !S_ISDIR(found.mode)))
			ret = -ENOENT;
	}
	if (!ret && attr)
		*attr = found;
	return ret == -ESTALE ? no_such_snapshot(name) : ret;
}

bool cowfs_in_snapshot(struct cowfs *fs, cowfs_node node)
{
	return node_view(node) != 0;
}
