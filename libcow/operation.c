#include "libcow/operation.h"

#include <errno.h>

#include "base/clock.h"
#include "base/error.h"
#include "libcow/fs.h"

int reading_begin(struct reading *reading, struct cowfs *fs, cowfs_node node)
{
	uint32_t number = node_view(node);
	/* The live view sees every ID, so it need not know which one writes go to just now. */
	uint64_t id = number ? snapshot_table_id(&fs->snapshots, number) : LAST_SNAPSHOT_ID;

	error_clear();
	*reading = (struct reading){ fs, { .id = id, .number = number }, node_inode(node) };
	return id ? 0 : -ESTALE;
}

int64_t reading_end(const struct reading *reading, int64_t result)
{
	const struct view *view = &reading->view;

	if (view->number && snapshot_table_id(&reading->fs->snapshots, view->number) != view->id)
		return -ESTALE;
	return result;
}

int reading_run(struct reading *reading, struct cowfs *fs, cowfs_node node, trans_fn *fn, void *arg)
{
	return reading_begin(reading, fs, node) ?:
		(int)reading_end(reading, trans_read(&fs->btree, fn, arg));
}

int operation_check_writable(struct cowfs *fs, cowfs_node node)
{
	error_clear();
	if (node_view(node))
		return error_set(-EROFS, "snapshots are read-only");
	if (!fs->writing)
		return error_set(-EROFS, "the filesystem is read-only");
	return btree_check(&fs->btree);
}

int operation_admit(struct cowfs *fs, enum space_tier tier)
{
	int ret = space_promise(fs, tier, 0);

	if (ret)
		return ret;
	/* Nodes need whole buckets too. Deleting goes on without, in the reserve. */
	ret = cleaner_make_room(fs);
	return ret == -ENOSPC && tier >= SPACE_DELETE ? 0 : ret;
}

int operation_begin(struct operation *op, struct cowfs *fs, cowfs_node node, enum space_tier tier)
{
	int ret = operation_check_writable(fs, node) ?: operation_admit(fs, tier);
	bool must_free = ret == -ENOSPC && tier == SPACE_DELETE;

	if (must_free)
		ret = operation_admit(fs, SPACE_ALWAYS);
	if (ret)
		return ret;
	pthread_rwlock_rdlock(&fs->subvolume.freeze);
	*op = (struct operation){ fs, fs->subvolume.view, node_inode(node), timestamp_now(),
				  must_free };
	return 0;
}

int operation_end(struct operation *op, int result)
{
	pthread_rwlock_unlock(&op->fs->subvolume.freeze);
	fs_arm_commit_timer(op->fs);
	return result;
}

int operation_commit(struct operation *op, trans_fn *fn, void *arg)
{
	return trans_write(&op->fs->btree, 0, fn, arg);
}

struct timestamp timestamp_now(void)
{
	struct timespec now = wall_clock();

	return (struct timestamp){ now.tv_sec, (uint32_t)now.tv_nsec };
}
