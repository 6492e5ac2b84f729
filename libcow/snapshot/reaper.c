#include "libcow/snapshot/reaper.h"

#include <errno.h>

#include "base/clock.h"
#include "base/error.h"
#include "libcow/data/extents.h"
#include "libcow/fs.h"
#include "libcow/operation.h"
#include "libcow/snapshot/snapshot.h"

enum {
	KEYS_PER_STEP = 256
};

#define PROGRESS_INTERVAL_NS (100 * NS_PER_MS)

/* Someone who waits for the reaper, and does its work when it is their turn. */
struct run {
	struct cowfs *fs;
	cowfs_progress_fn *progress;
	void *arg;
	uint64_t reaped_before;
};

static int report_progress(const struct run *run)
{
	uint64_t done = run->fs->reaper.reaped - run->reaped_before;

	if (run->fs->reaper.stopping ||
	    (run->progress &&
	     run->progress(run->arg, "freeing snapshots", done, done + run->fs->snapshots.deleted)))
		return -ECANCELED;
	return 0;
}

/* A step of work on one range, which starts at `range.first` and says where to go on. */
struct sweep {
	const struct run *run;
	struct view span;
	struct change_range range;
	struct bpos resume;
};

static int sweep_key(struct trans *trans, const struct sweep *sweep, const struct bkey *newest)
{
	int seen_below =
		view_drop_shadowed(trans, sweep->range.tree, newest->pos, sweep->span.floor);

	if (seen_below || newest->type != KEY_SNAPSHOT_WHITEOUT)
		return MIN(seen_below, 0);
	return trans_delete(trans, sweep->range.tree, newest->pos);
}

/* Both return 1 if there is more to do. */
static int sweep_keys_in_trans(struct trans *trans, void *arg)
{
	struct sweep *sweep = arg;
	struct view_iter iter = view_iter(trans, sweep->span.id, sweep->range.tree,
					  sweep->range.first, sweep->range.last);
	struct bkey key;
	int ret;

	for (int seen = 0; (ret = view_iter_next(&iter, &key)) > 0; seen++) {
		sweep->resume = key.pos;
		if (seen == KEYS_PER_STEP)
			break;
		ret = key.pos.snapshot > sweep->span.floor ? sweep_key(trans, sweep, &key) : 0;
		if (ret)
			break;
	}
	return ret;
}

static int sweep_windows_in_trans(struct trans *trans, void *arg)
{
	struct sweep *sweep = arg;
	struct window window = { sweep->range.first.inode, extent_window(sweep->range.first) };
	struct window_before before;
	int ret;

	while ((ret = window_find_next(trans, &window, extent_window(sweep->range.last))) > 0) {
		sweep->resume = window_first_pos(window);
		if (extents_batch_is_full(trans))
			break;
		ret = window_clear(trans, &sweep->span, window, 0, &before);
		if (ret)
			break;
		window.index++;
	}
	return ret;
}

static int sweep_change(void *arg, const struct bkey *change)
{
	struct sweep *sweep = arg;
	struct cowfs *fs = sweep->run->fs;
	int ret;

	sweep->range = change_range(change->pos);
	do {
		ret = report_progress(sweep->run) ?: operation_admit(fs, SPACE_ALWAYS);
		ret = ret ?:
			    trans_write(&fs->btree, 0,
					sweep->range.tree == TREE_EXTENTS ? sweep_windows_in_trans :
									    sweep_keys_in_trans,
					sweep);
		sweep->range.first = sweep->resume;
	} while (ret > 0);
	return ret;
}

/* Ends the job's snapshot as a view. If it was the newest, writes must learn of that first. */
static int start_job(struct cowfs *fs, const struct reap_job *job)
{
	if (job->above)
		return snapshot_set_state(fs, job->id, SNAPSHOT_REAPING);

	int ret = subvolume_freeze(fs);

	if (ret)
		return ret;
	ret = snapshot_set_state(fs, job->id, SNAPSHOT_REAPING);
	if (!ret)
		fs->subvolume.view.floor = job->floor;
	subvolume_thaw(fs);
	return ret;
}

/* Returns 1 if it reaped a snapshot, 0 if none was waiting, or an error. */
static int reap_one(const struct run *run)
{
	struct cowfs *fs = run->fs;
	pthread_mutex_t *admin_lock = &fs->snapshots.admin_lock;
	struct sweep sweep = { .run = run };
	struct reap_job job;

	pthread_mutex_lock(admin_lock);

	int ret = snapshot_table_next_job(&fs->snapshots, &job);

	if (ret) {
		sweep.span = (struct view){ .id = job.above ?: fs->subvolume.view.id,
					    .floor = job.floor };
		ret = (job.started ? 0 : start_job(fs, &job)) ?: 1;
	}
	pthread_mutex_unlock(admin_lock);
	if (ret <= 0)
		return ret;

	ret = btree_scan(&fs->btree, TREE_CHANGES, POS_FIRST(job.id + 1, 0),
			 POS_LAST(sweep.span.id, UINT64_MAX), sweep_change, &sweep);
	if (ret)
		return ret;
	pthread_mutex_lock(admin_lock);
	ret = snapshot_forget(fs, job.id);
	pthread_mutex_unlock(admin_lock);
	fs->reaper.reaped += !ret;
	fs_arm_commit_timer(fs);
	return ret ?: 1;
}

/* Another's turn may be long, and the caller must be able to give up meanwhile. */
static int wait_for_turn(const struct run *run)
{
	for (;;) {
		struct timespec deadline;
		int ret = report_progress(run);

		clock_gettime(CLOCK_REALTIME, &deadline);
		deadline = timespec_from_ns((uint64_t)deadline.tv_sec * NS_PER_SECOND +
					    (uint64_t)deadline.tv_nsec + PROGRESS_INTERVAL_NS);
		if (ret || !pthread_mutex_timedlock(&run->fs->reaper.lock, &deadline))
			return ret;
	}
}

int reaper_run(struct cowfs *fs, cowfs_progress_fn *progress, void *arg)
{
	struct run run = { fs, progress, arg, fs->reaper.reaped };
	int ret = 1;

	while (ret > 0 && !(ret = wait_for_turn(&run))) {
		ret = reap_one(&run);
		pthread_mutex_unlock(&fs->reaper.lock);
	}
	return ret;
}

static void reap_in_background(void *arg)
{
	int ret = reaper_run(arg, NULL, NULL);

	if (ret && ret != -ECANCELED)
		log_line("a deleted snapshot's space cannot be freed: %s", error_message(ret));
}

void reaper_init(struct reaper *reaper)
{
	*reaper = (struct reaper){ .lock = PTHREAD_MUTEX_INITIALIZER };
}

int reaper_start(struct cowfs *fs)
{
	int ret = worker_start(&fs->reaper.worker, "cowfs-reaper", reap_in_background, fs);

	worker_kick(&fs->reaper.worker);
	return ret;
}

void reaper_stop(struct reaper *reaper)
{
	reaper->stopping = true;
	worker_stop(&reaper->worker);
}
