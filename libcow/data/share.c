#include "libcow/data/share.h"

#include <errno.h>

#include "libcow/data/overwrite_lock.h"
#include "libcow/data/punch.h"
#include "libcow/data/reflink.h"
#include "libcow/pool/protection.h"

/* Windows that only other views have keys in stage nothing, but their leaves stay locked. */
enum {
	WINDOWS_PER_STEP = 64
};

struct step {
	const struct sharing *sharing;
	struct inode target;
	bool holes_lost;   /* in the source */
	uint64_t from, to; /* the next block of each file */
	uint64_t end;	   /* of the target's range, in blocks */
	uint64_t bytes;	   /* that the step has dealt with */
};

static void advance(struct step *step, uint64_t blocks)
{
	step->from += blocks;
	step->to += blocks;
}

static int make_holes(struct trans *trans, struct step *step, uint64_t blocks)
{
	uint64_t resume;
	int more = punch_step(trans, &step->sharing->op->view, &step->target, step->to,
			      step->to + blocks, &resume);

	advance(step, more > 0 ? resume - step->to : blocks);
	return more;
}

/* The source has no data in its next `blocks`, and perhaps none in the windows after that. */
static int skip_holes(struct trans *trans, struct step *step, struct window window, uint64_t blocks)
{
	uint64_t left = step->end - step->to;

	if ((step->from + blocks) % WINDOW_BLOCKS || step->holes_lost)
		return make_holes(trans, step, blocks);
	window.index++;

	int ret = window_find_next(trans, &window, (step->from + left - 1) / WINDOW_BLOCKS);

	return ret < 0 ?
		ret :
		make_holes(trans, step, ret ? window.index * WINDOW_BLOCKS - step->from : left);
}

/* Gives the target's next blocks, which lie in one window, what `map` has in the `run`. */
static int put_run(struct trans *trans, struct step *step, const struct window_map *map,
		   uint64_t run)
{
	const struct view *view = &step->sharing->op->view;
	struct window window = { step->target.number, step->to / WINDOW_BLOCKS };
	unsigned from = bit_first(run), to = step->to % WINDOW_BLOCKS, first, blocks, removed;
	uint64_t data = (map->stored | map->inlined) >> from << to;
	uint64_t holes = run >> from << to & ~data;
	struct window_before before;
	int ret = window_clear(trans, view, window, data, &before) ?:
		reflink_put_blocks(trans, view->id, window, map, (int)to - (int)from);

	if (!ret && map->inlined) {
		struct bkey key = map->inline_key;

		key.pos = POS(window.inode, 0, view->id);
		ret = trans_put(trans, TREE_EXTENTS, &key);
	}
	step->target.value.blocks += bit_count(data & ~before.used);
	while (!ret && bit_take_run(&holes, &first, &blocks)) {
		ret = window_punch(trans, view, window, bit_range(first, blocks), &removed);
		step->target.value.blocks -= MIN(removed, step->target.value.blocks);
	}
	advance(step, bit_count(run));
	return ret;
}

/* Goes on to the end of a window of either file. Returns 1 if the step must end here. */
static int share_run(struct trans *trans, struct step *step)
{
	const struct reading *source = step->sharing->source;
	struct window window = { source->inode, step->from / WINDOW_BLOCKS };
	unsigned first = step->from % WINDOW_BLOCKS;
	uint64_t room = WINDOW_BLOCKS - MAX(first, step->to % WINDOW_BLOCKS);
	uint64_t run = bit_range(first, (unsigned)MIN(room, step->end - step->to));
	struct window_map map;
	struct protection protection;
	int ret = window_resolve(trans, source->view.id, window, run, &map) ?:
		protection_find(trans, &map, &protection);

	if (ret)
		return ret;

	uint64_t weak = map.stored & ~protection.meant_for[step->sharing->losses];

	if (bit_test(weak, first) && step->to == step->sharing->to / BLOCK_BYTES)
		return -EXDEV;

	uint64_t refused = map.lost | weak | (step->to ? map.inlined : 0) |
		(step->holes_lost ? run & ~window_map_used(&map) : 0);

	run &= refused ? bit_range(0, bit_first(refused)) : UINT64_MAX;
	if (!run)
		return 1;
	map.stored &= run;
	if (!map.stored && !map.inlined)
		return refused ? make_holes(trans, step, bit_count(run)) :
				 skip_holes(trans, step, window, bit_count(run));
	return reflink_share_window(trans, source->view.id, window, &map) ?:
		put_run(trans, step, &map, run);
}

/* Cuts *length down to what the source has, and to whole blocks unless it ends both files. */
static int fit_to_source(struct trans *trans, struct step *step, uint64_t *length)
{
	const struct sharing *sharing = step->sharing;
	struct inode inode;
	int ret = inode_get(trans, &sharing->source->view, sharing->source->inode, &inode);

	if (ret)
		return ret;

	uint64_t rest = inode.value.size - MIN(inode.value.size, sharing->from);

	step->holes_lost = inode.value.flags & INODE_HOLES_LOST;
	if (*length < rest || sharing->to + rest < step->target.value.size)
		*length = MIN(*length, rest) / BLOCK_BYTES * BLOCK_BYTES;
	else
		*length = rest;
	return 0;
}

static int share_some(struct trans *trans, struct step *step)
{
	const struct sharing *sharing = step->sharing;
	uint64_t length = sharing->length;
	int ret = sharing->source ? fit_to_source(trans, step, &length) : 0;

	step->from = sharing->from / BLOCK_BYTES;
	step->to = sharing->to / BLOCK_BYTES;
	step->end = step->to + DIV_ROUND_UP(length, BLOCK_BYTES);
	for (int seen = 0; !ret && step->to < step->end && seen < WINDOWS_PER_STEP &&
	     !extents_batch_is_full(trans);
	     seen++)
		ret = sharing->source ? share_run(trans, step) :
					make_holes(trans, step, step->end - step->to);
	step->bytes = MIN(length, step->to * BLOCK_BYTES - sharing->to);
	return MIN(ret, 0);
}

static int step_in_trans(struct trans *trans, void *arg)
{
	struct step *step = arg;
	const struct sharing *sharing = step->sharing;
	const struct operation *op = sharing->op;
	struct inode_value *target = &step->target.value;
	int ret = inode_get(trans, &op->view, sharing->target, &step->target) ?:
		share_some(trans, step);

	/* What the reaper has taken from a deleted view would pass for holes. */
	if (sharing->source && (!ret || ret == -ENOENT))
		ret = (int)reading_end(sharing->source, ret);
	if (ret || !step->bytes)
		return ret;
	target->size = MAX(target->size, sharing->to + step->bytes);
	target->mtime = target->ctime = op->now;
	return inode_put(trans, &op->view, &step->target);
}

int64_t share_step(const struct sharing *sharing)
{
	struct step step = { .sharing = sharing };

	overwrites_pause(sharing->op->fs);

	int ret = operation_commit(sharing->op, step_in_trans, &step);

	overwrites_resume(sharing->op->fs);
	return ret ?: (int64_t)step.bytes;
}
