#include "libcow/operation.h"

#include <errno.h>

#include "base/clock.h"
#include "base/error.h"
#include "libcow/fs.h"
#include "libcow/quota/charge.h"

int reading_begin(struct reading *reading, struct cowfs *fs, cowfs_node node)
{
	const struct view_slot *slot = view_table_slot(&fs->views, node_view(node));

	error_clear();
	*reading = (struct reading){ fs, .view.number = node_view(node) };
	if (!slot)
		return -ESTALE;
	/* A subvolume is read at the end of its branch, whichever ID writes go to just now. */
	reading->generation = slot->generation;
	reading->view.id = slot->read_id;
	reading->view.root = slot->root;
	reading->inode = view_inode(&reading->view, node);
	reading->in_snapshot = reading->view.id != id_branch_end(reading->view.id);
	return reading->view.id ? 0 : -ESTALE;
}

bool reading_is_stale(const struct reading *reading)
{
	const struct view_slot *slot = view_table_slot(&reading->fs->views, reading->view.number);

	return slot->read_id != reading->view.id || slot->generation != reading->generation;
}

int reading_run(struct reading *reading, struct cowfs *fs, cowfs_node node, trans_fn *fn, void *arg)
{
	int ret;

	while (!(ret = reading_begin(reading, fs, node))) {
		ret = trans_read(&fs->btree, fn, arg);
		if (!reading_is_stale(reading))
			break;
	}
	return ret;
}

int64_t reading_run_locked(struct cowfs *fs, cowfs_node node, reading_fn *fn, void *arg)
{
	struct reading reading;
	struct vnode *vnode;
	int64_t ret = vnode_get(&fs->vnodes, node, &vnode);

	if (ret)
		return ret;
	pthread_rwlock_rdlock(&vnode->lock);
	while (!(ret = reading_begin(&reading, fs, node))) {
		ret = fn(&reading, vnode, arg);
		if (!reading_is_stale(&reading))
			break;
	}
	pthread_rwlock_unlock(&vnode->lock);
	vnode_put(&fs->vnodes, vnode);
	return ret;
}

int operation_check_writable(struct cowfs *fs, cowfs_node node)
{
	struct reading reading;
	int ret = reading_begin(&reading, fs, node);

	if (ret || reading.in_snapshot)
		return ret ?: error_set(-EROFS, "snapshots are read-only");
	if (!fs_may_write(fs))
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

int operation_frozen(struct operation *op, struct cowfs *fs, cowfs_node node)
{
	const struct view_slot *slot = view_table_slot(&fs->views, node_view(node));
	int ret = operation_check_writable(fs, node);

	if (!ret)
		*op = (struct operation){ fs, slot->writer, view_inode(&slot->writer, node),
					  .now = timestamp_now() };
	return ret;
}

/* Takes the freeze lock shared, once no draft holds back the writers of the node's view. */
static void enter(struct view_table *table, cowfs_node node)
{
	uint32_t held_back = node_view(node) + 1;

	for (pthread_rwlock_rdlock(&table->freeze); table->drafted == held_back;
	     pthread_rwlock_rdlock(&table->freeze)) {
		pthread_rwlock_unlock(&table->freeze);
		pthread_mutex_lock(&table->lock);
		while (table->drafted == held_back)
			pthread_cond_wait(&table->draft_ended, &table->lock);
		pthread_mutex_unlock(&table->lock);
	}
}

int operation_begin_upkeep(struct operation *op, struct cowfs *fs, cowfs_node node,
			   enum space_tier tier)
{
	int ret = operation_check_writable(fs, node) ?: operation_admit(fs, tier);
	bool must_free = ret == -ENOSPC && tier == SPACE_DELETE;

	if (must_free)
		ret = operation_admit(fs, SPACE_ALWAYS);
	if (ret)
		return ret;
	enter(&fs->views, node);
	ret = operation_frozen(op, fs, node);
	if (ret)
		pthread_rwlock_unlock(&fs->views.freeze);
	op->must_free = must_free;
	return ret;
}

int operation_begin(struct operation *op, struct cowfs *fs, cowfs_node node, enum space_tier tier)
{
	int ret = operation_begin_upkeep(op, fs, node, tier);

	if (!ret && (ret = properties_check_writable(fs, node)))
		pthread_rwlock_unlock(&fs->views.freeze);
	return ret;
}

int operation_end(struct operation *op, int result)
{
	pthread_rwlock_unlock(&op->fs->views.freeze);
	fs_arm_commit_timer(op->fs);
	schedule_stir(&op->fs->schedule);
	if (result < 0 || !op->synchronous)
		return result;
	return cowfs_fsync(op->fs, operation_node(op, op->inode)) ?: result;
}

int operation_commit(struct operation *op, trans_fn *fn, void *arg)
{
	return trans_write(&op->fs->btree, TRANS_WITHIN_QUOTA, fn, arg);
}

struct timestamp timestamp_now(void)
{
	struct timespec now = wall_clock();

	return (struct timestamp){ now.tv_sec, (uint32_t)now.tv_nsec };
}
