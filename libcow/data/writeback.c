#include "libcow/data/writeback.h"

#include <errno.h>

#include "base/error.h"
#include "libcow/data/flush.h"
#include "libcow/fs.h"
#include "libcow/quota/charge.h"

#define DIRTY_BYTES_MAX (64 * MIB)
#define BATCH_BYTES_MAX (16 * MIB)

enum {
	GROUP_VNODES = 1024,
	STREAMING_WINDOWS = 16, /* this many full windows of a file will not be written to again */
};

void writeback_init(struct writeback *writeback)
{
	*writeback = (struct writeback){ .lock = PTHREAD_MUTEX_INITIALIZER,
					 .progress = PTHREAD_COND_INITIALIZER };
	CDS_INIT_LIST_HEAD(&writeback->dirty);
	CDS_INIT_LIST_HEAD(&writeback->flushing);
}

void writeback_set_limits(struct cowfs *fs, uint64_t dirty_bytes)
{
	uint64_t size = (uint64_t)fs->space.buckets * BUCKET_BYTES;

	/* A batch is written before what it replaces is freed, so it must fit among the dead
	 * blocks. */
	fs->writeback.batch_blocks = MIN(size / 64, BATCH_BYTES_MAX) / BLOCK_BYTES;
	fs->writeback.block_limit = (dirty_bytes ?: MIN(size / 8, DIRTY_BYTES_MAX)) / BLOCK_BYTES;
}

void writeback_add_block(struct cowfs *fs, struct vnode *vnode, const struct dirty_window *window)
{
	struct writeback *writeback = &fs->writeback;

	if (!vnode->dirty_ticket) {
		pthread_mutex_lock(&writeback->lock);
		vnode->dirty_ticket = ++writeback->tickets;
		cds_list_add_tail(&vnode_share(&fs->vnodes, vnode)->dirty_link, &writeback->dirty);
		pthread_mutex_unlock(&writeback->lock);
	}
	vnode->unwritten_blocks++;
	if (++writeback->blocks == writeback->block_limit / 2 ||
	    (window->mask == UINT64_MAX && ++vnode->full_windows == STREAMING_WINDOWS))
		worker_kick(&writeback->worker);
}

void writeback_drop_blocks(struct cowfs *fs, struct vnode *vnode, uint64_t count)
{
	struct writeback *writeback = &fs->writeback;
	uint64_t before = atomic_fetch_sub(&writeback->blocks, count);

	vnode->unwritten_blocks -= count;
	quota_release(fs, vnode);
	space_release(fs, count * BLOCK_COST);
	if (before > writeback->block_limit) {
		pthread_mutex_lock(&writeback->lock);
		pthread_cond_broadcast(&writeback->progress);
		pthread_mutex_unlock(&writeback->lock);
	}
}

int writeback_throttle(struct cowfs *fs)
{
	struct writeback *writeback = &fs->writeback;

	if (writeback->blocks <= writeback->block_limit)
		return 0;
	if (!writeback->worker.running)
		return writeback_all(fs);

	pthread_mutex_lock(&writeback->lock);
	while (writeback->blocks > writeback->block_limit && !fs->btree.journal.error) {
		worker_kick(&writeback->worker);
		pthread_cond_wait(&writeback->progress, &writeback->lock);
	}
	pthread_mutex_unlock(&writeback->lock);
	return btree_check(&fs->btree);
}

void writeback_claim(struct cowfs *fs, struct vnode *vnode)
{
	pthread_mutex_lock(&fs->writeback.lock);
	while (vnode->claimed)
		pthread_cond_wait(&fs->writeback.progress, &fs->writeback.lock);
	vnode->claimed = true;
	pthread_mutex_unlock(&fs->writeback.lock);
}

void writeback_unclaim(struct cowfs *fs, struct vnode *vnode)
{
	pthread_mutex_lock(&fs->writeback.lock);
	vnode->claimed = false;
	pthread_cond_broadcast(&fs->writeback.progress);
	pthread_mutex_unlock(&fs->writeback.lock);
}

/* Makes the dirty set the one being written. Needs the claim and the exclusive lock. */
static void start_flush(struct writeback *writeback, struct vnode *vnode)
{
	vnode->writing = vnode->dirty;
	vnode->writing_size = vnode->size;
	vnode->dirty = (struct window_set){ 0 };
	vnode->full_windows = 0;

	pthread_mutex_lock(&writeback->lock);
	cds_list_del(&vnode->dirty_link);
	cds_list_add_tail(&vnode->flushing_link, &writeback->flushing);
	vnode->flushing_ticket = vnode->dirty_ticket;
	vnode->dirty_ticket = 0;
	pthread_mutex_unlock(&writeback->lock);
}

int writeback_check_vnode(const struct vnode *vnode)
{
	if (!vnode->stranded)
		return 0;
	return error_set(-EIO, "damage keeps this file from being written; run cowfs fsck -y");
}

int writeback_check_all(const struct cowfs *fs)
{
	if (!fs->writeback.stranded_blocks)
		return 0;
	return error_set(-EIO, "damage keeps some files from being written; run cowfs fsck -y");
}

/* Likewise. Takes the vnode out of writeback, with what was written to it during its flush. */
static void set_aside(struct cowfs *fs, struct vnode *vnode)
{
	struct writeback *writeback = &fs->writeback;

	writeback->blocks -= vnode->unwritten_blocks;
	writeback->stranded_blocks += vnode->unwritten_blocks;
	/* They no longer hold writers back, so something else must bound their memory. */
	if (writeback->stranded_blocks > 2 * writeback->block_limit)
		fs_fail(fs, writeback_check_all(fs));
	if (!vnode->dirty_ticket)
		return;
	pthread_mutex_lock(&writeback->lock);
	cds_list_del(&vnode->dirty_link);
	vnode->dirty_ticket = 0;
	pthread_mutex_unlock(&writeback->lock);
	vnode_put(&fs->vnodes, vnode);
}

/* Likewise. The caller has a reference of its own. */
static void end_flush(struct cowfs *fs, struct vnode *vnode, int error)
{
	bool done = !error && !vnode->stranded;

	if (done)
		writeback_drop_blocks(fs, vnode, window_set_free(&vnode->writing));
	else if (vnode->stranded)
		set_aside(fs, vnode);

	pthread_mutex_lock(&fs->writeback.lock);
	cds_list_del(&vnode->flushing_link);
	pthread_cond_broadcast(&fs->writeback.progress);
	pthread_mutex_unlock(&fs->writeback.lock);
	/* After a failure the reference stays, and with it the blocks. */
	if (done)
		vnode_put(&fs->vnodes, vnode);
}

/* A sync must not report success once any write was lost, so it does not say -EROFS either. */
static int check_not_failed(struct cowfs *fs)
{
	return fs->btree.journal.error ? journal_flush(&fs->btree.journal) : 0;
}

int writeback_locked(struct cowfs *fs, struct vnode *vnode)
{
	int ret = check_not_failed(fs) ?: writeback_check_vnode(vnode);

	if (ret || !vnode->dirty_ticket)
		return ret;
	start_flush(&fs->writeback, vnode);
	ret = flush_vnodes(fs, &vnode, 1, true);
	end_flush(fs, vnode, ret);
	return ret ?: writeback_check_vnode(vnode);
}

void writeback_discard(struct cowfs *fs, struct vnode *vnode)
{
	vnode->size = 0;
	vnode->mtime_dirty = false;
	if (!vnode->dirty_ticket || vnode->writing.windows.count)
		return;
	start_flush(&fs->writeback, vnode);
	end_flush(fs, vnode, 0);
}

/* Claimed and referenced vnodes whose flush has started. */
struct group {
	struct vnode *vnodes[GROUP_VNODES];
	size_t count;
	uint64_t blocks;
};

/* Takes over the claim and the reference. */
static void join_group(struct cowfs *fs, struct group *group, struct vnode *vnode)
{
	pthread_rwlock_wrlock(&vnode->lock);

	bool dirty = vnode->dirty_ticket && !vnode->writing.windows.count;

	if (dirty) {
		start_flush(&fs->writeback, vnode);
		group->vnodes[group->count++] = vnode;
		group->blocks += vnode->unwritten_blocks;
	}
	pthread_rwlock_unlock(&vnode->lock);
	if (!dirty) {
		writeback_unclaim(fs, vnode);
		vnode_put(&fs->vnodes, vnode);
	}
}

static int flush_group(struct cowfs *fs, struct group *group)
{
	int ret = group->count ? flush_vnodes(fs, group->vnodes, group->count, false) : 0;

	for (size_t i = 0; i < group->count; i++) {
		struct vnode *vnode = group->vnodes[i];

		pthread_rwlock_wrlock(&vnode->lock);
		end_flush(fs, vnode, ret);
		pthread_rwlock_unlock(&vnode->lock);
		writeback_unclaim(fs, vnode);
		vnode_put(&fs->vnodes, vnode);
	}
	group->count = group->blocks = 0;
	return check_not_failed(fs) ?: ret;
}

int writeback_node(struct cowfs *fs, cowfs_node node)
{
	struct vnode *vnode = vnode_find(&fs->vnodes, node);
	struct group group;

	group.count = group.blocks = 0;
	if (!vnode)
		return check_not_failed(fs);
	writeback_claim(fs, vnode);
	join_group(fs, &group, vnode_share(&fs->vnodes, vnode));

	int ret = flush_group(fs, &group) ?: writeback_check_vnode(vnode);

	vnode_put(&fs->vnodes, vnode);
	return ret;
}

/* An unclaimed vnode that became dirty by `ticket`. `*busy` tells if claimed ones did too. */
static struct vnode *find_older(struct writeback *writeback, uint64_t ticket, bool *busy)
{
	struct vnode *vnode;

	*busy = false;
	cds_list_for_each_entry(vnode, &writeback->dirty, dirty_link) {
		if (vnode->dirty_ticket > ticket)
			break;
		if (!vnode->claimed)
			return vnode;
		*busy = true;
	}
	cds_list_for_each_entry(vnode, &writeback->flushing, flushing_link)
		*busy |= vnode->flushing_ticket <= ticket;
	return NULL;
}

/* Claims the next vnode to flush. If `may_wait`, NULL means that others are done too. */
static struct vnode *claim_next(struct cowfs *fs, uint64_t ticket, bool may_wait)
{
	struct writeback *writeback = &fs->writeback;
	struct vnode *vnode = NULL;
	bool busy;

	pthread_mutex_lock(&writeback->lock);
	while (!fs->btree.journal.error && !(vnode = find_older(writeback, ticket, &busy)) &&
	       busy && may_wait)
		pthread_cond_wait(&writeback->progress, &writeback->lock);
	if (vnode)
		vnode_share(&fs->vnodes, vnode)->claimed = true;
	pthread_mutex_unlock(&writeback->lock);
	return vnode;
}

int writeback_all(struct cowfs *fs)
{
	struct writeback *writeback = &fs->writeback;
	struct group group;
	int ret = 0;

	group.count = group.blocks = 0;
	pthread_mutex_lock(&writeback->lock);

	uint64_t ticket = writeback->tickets;

	pthread_mutex_unlock(&writeback->lock);
	for (bool more = true; more && !ret;) {
		struct vnode *vnode = claim_next(fs, ticket, !group.count);

		more = vnode || group.count;
		if (vnode)
			join_group(fs, &group, vnode);
		if (!vnode || group.count == GROUP_VNODES ||
		    group.blocks >= writeback->batch_blocks)
			ret = flush_group(fs, &group);
	}
	return ret;
}

static void write_in_background(void *arg)
{
	struct cowfs *fs = arg;

	/* A failure was logged, and has made the filesystem read-only: throttled writers must see
	 * it. */
	if (writeback_all(fs)) {
		pthread_mutex_lock(&fs->writeback.lock);
		pthread_cond_broadcast(&fs->writeback.progress);
		pthread_mutex_unlock(&fs->writeback.lock);
	} else if (fs->writeback.blocks >= fs->writeback.block_limit / 2) {
		worker_kick(&fs->writeback.worker);
	}
}

int writeback_start(struct cowfs *fs)
{
	return worker_start(&fs->writeback.worker, "cowfs-writeback", write_in_background, fs);
}
