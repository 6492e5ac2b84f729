#include "libcow/fs/pending.h"

#include <errno.h>
#include <inttypes.h>

#include "base/error.h"
#include "libcow/data/punch.h"
#include "libcow/fs.h"

enum {
	XATTRS_PER_STEP = 256
};

static int put_pending(struct trans *trans, const struct view *view, uint64_t inode,
		       enum pending_job kind)
{
	return view_put(trans, view, TREE_PENDING, &BKEY_EMPTY(POS(inode, kind, 0), KEY_PENDING));
}

int job_defer_delete(struct trans *trans, const struct view *view, uint64_t inode)
{
	return put_pending(trans, view, inode, PENDING_DELETE);
}

/* Returns 1 if there are more. */
static int remove_xattrs(struct trans *trans, const struct view *view, struct job *job)
{
	struct view_iter iter =
		view_iter(trans, view->id, TREE_XATTRS, POS(job->inode, job->done.xattr, 0),
			  POS(job->inode, UINT64_MAX, 0));
	struct bkey key;
	int ret;

	for (int seen = 0; (ret = view_iter_next(&iter, &key)) > 0; seen++) {
		job->next.xattr = key.pos.offset;
		if (seen == XATTRS_PER_STEP)
			break;
		ret = key.type == KEY_SNAPSHOT_WHITEOUT ?
			0 :
			view_delete(trans, view, TREE_XATTRS, job->inode, key.pos.offset);
		if (ret)
			break;
	}
	return ret;
}

int job_step(struct trans *trans, const struct view *view, struct inode *inode, struct job *job)
{
	bool deleting = job->kind == PENDING_DELETE;
	uint64_t first = deleting ? 0 : DIV_ROUND_UP(inode->value.size, BLOCK_BYTES);

	job->inode = inode->number;
	job->next = job->done;

	int more = punch_step(trans, view, inode, MAX(first, job->done.block), FILE_BLOCKS_MAX,
			      &job->next.block);

	if (!more && deleting && inode->value.flags & INODE_HAS_XATTRS)
		more = remove_xattrs(trans, view, job);
	if (more < 0)
		return more;
	job->unfinished = job->next.recorded = more;
	if (more)
		return (job->done.recorded ? 0 : put_pending(trans, view, job->inode, job->kind)) ?:
			inode_put(trans, view, inode);

	int ret = job->done.recorded ?
		view_delete(trans, view, TREE_PENDING, job->inode, job->kind) :
		0;

	if (ret || !deleting)
		return ret ?: inode_put(trans, view, inode);
	trans_count(trans, COUNTER_INODES, -1);
	return view_delete(trans, view, TREE_INODES, job->inode, 0);
}

struct step {
	const struct view *view;
	struct job *job;
};

static int step_in_trans(struct trans *trans, void *arg)
{
	const struct step *step = arg;
	struct inode inode;
	int ret = inode_get(trans, step->view, step->job->inode, &inode);

	if (ret == -ENOENT || (!ret && step->job->kind == PENDING_DELETE && inode.value.links))
		return error_set(-EUCLEAN,
				 "the pending job of inode %" PRIu64 " is wrong; run cowfs fsck -y",
				 step->job->inode);
	return ret ?: job_step(trans, step->view, &inode, step->job);
}

int job_finish(struct operation *op, struct job *job)
{
	int ret = 0;

	while (job->unfinished && !ret) {
		job->done = job->next;
		ret = operation_commit(op, step_in_trans, &(struct step){ &op->view, job });
	}
	/* Were the file to grow again, the extents beyond its size would come back. */
	if (ret && job->kind == PENDING_TRUNCATE)
		return fs_fail(op->fs, ret);
	/* The name is gone, which is all that was promised. */
	if (ret)
		log_line("the space of deleted inode %" PRIu64 " is not free yet: %s", job->inode,
			 error_message(ret));
	return 0;
}

int job_resume(struct cowfs *fs, enum pending_job kind, uint64_t inode, bool even_if_held)
{
	struct job job = { kind, inode, .next.recorded = true, .unfinished = true };
	struct operation op;
	struct vnode *vnode;
	int ret = operation_begin(&op, fs, node_of(0, inode), SPACE_ALWAYS);

	if (ret)
		return ret;
	ret = vnode_get(&fs->vnodes, node_of(0, inode), &vnode);
	if (ret)
		return operation_end(&op, ret);
	writeback_claim(fs, vnode);
	pthread_rwlock_wrlock(&vnode->lock);
	if (even_if_held || (vnode->nameless && !vnode->holds)) {
		vnode->nameless = false;
		if (kind == PENDING_DELETE)
			writeback_discard(fs, vnode);
		ret = job_finish(&op, &job);
	}
	pthread_rwlock_unlock(&vnode->lock);
	writeback_unclaim(fs, vnode);
	vnode_put(&fs->vnodes, vnode);
	return operation_end(&op, ret);
}

struct resumption {
	struct cowfs *fs;
	enum pending_job kind;
	struct bpos previous;
};

static int resume_key(void *arg, const struct bkey *key)
{
	struct resumption *resumption = arg;
	bool is_newest = !bpos_same_key(key->pos, resumption->previous);

	resumption->previous = key->pos;
	if (!is_newest || key->type != KEY_PENDING || key->pos.offset != resumption->kind)
		return 0;
	return job_resume(resumption->fs, resumption->kind, key->pos.inode, true);
}

static int resume_all(struct cowfs *fs, enum pending_job kind)
{
	return btree_scan(&fs->btree, TREE_PENDING, POS_MIN,
			  POS_LAST(INODE_NUMBER_MASK, UINT64_MAX), resume_key,
			  &(struct resumption){ fs, kind, POS_MIN });
}

void pending_resume(struct cowfs *fs)
{
	/* A file that has both jobs must still exist for the first. */
	int ret = resume_all(fs, PENDING_TRUNCATE);

	if (ret)
		fs_fail(fs, ret);
	else if ((ret = resume_all(fs, PENDING_DELETE)))
		log_line("the space of deleted files is not free yet: %s", error_message(ret));
}
