#include "libcow/check/backlog.h"

#include "libcow/snapshot/kin.h"

struct due_level {
	uint64_t id;
	uint64_t mask, due; /* its blocks, and those of them that will be judged */
};

/* By range, whatever the ID. */
static int compare_sweeps(const void *a, const void *b)
{
	const struct bpos *left = a, *right = b;

	return COMPARE(left->offset, right->offset) ?: COMPARE(left->snapshot, right->snapshot);
}

static int note_queued(void *arg, const struct bkey *sweep)
{
	struct check *check = arg;

	return array_push(&check->queued, sweep->pos);
}

int check_read_queue(struct check *check)
{
	int ret = check_scan(check, TREE_SWEEPS, note_queued, check);

	array_sort(&check->queued, compare_sweeps);
	return ret;
}

/* Finds the sweeps of a key's range. Returns how many there are, from the index `*first` on. */
static size_t find_sweeps(const struct check *check, enum tree_id tree, struct bpos pos,
			  size_t *first)
{
	struct bpos range = change_pos(tree, pos);

	*first = array_lower_bound(&check->queued, &range, compare_sweeps);
	range.snapshot++;
	return array_lower_bound(&check->queued, &range, compare_sweeps) - *first;
}

bool check_is_queued(const struct check *check, enum tree_id tree, struct bpos pos)
{
	size_t first;

	return find_sweeps(check, tree, pos, &first);
}

struct backlog backlog_of(const struct check *check)
{
	const struct kin all = { .table = &check->fs->views };
	const struct view_record *next = view_table_at(all.table, BY_TURN, 0);

	if (!next || next->value.state != VIEW_REAPING)
		return (struct backlog){ .check = check };
	return (struct backlog){ .check = check,
				 .victim = next->value.id,
				 .anchor = kin_anchor(&all, next->value.id) };
}

void backlog_destroy(struct backlog *backlog)
{
	free(backlog->due.items);
}

static int compare_levels(const void *a, const void *b)
{
	return COMPARE(((const struct due_level *)b)->id, ((const struct due_level *)a)->id);
}

/* The highest level that is not above an ID, or NULL. */
static struct due_level *seek_level(const struct backlog *backlog, uint64_t id)
{
	size_t at =
		array_lower_bound(&backlog->due, &(struct due_level){ .id = id }, compare_levels);

	return at < backlog->due.count ? &backlog->due.items[at] : NULL;
}

/* Marks what an ID sees above `keeper` as due, or as not due. */
static void mark_seen(struct backlog *backlog, uint64_t id, uint64_t keeper, bool is_due)
{
	const struct lineage *lineage = backlog->check->order.lineage;
	uint64_t showing = UINT64_MAX;

	for (struct due_level *level;
	     showing && id > keeper && (level = seek_level(backlog, id));) {
		if (level->id != id) {
			id = lineage_ancestor(lineage, id, level->id);
			continue;
		}

		uint64_t seen = level->mask & showing;

		level->due = is_due ? level->due | seen : level->due & ~seen;
		showing &= ~seen;
		id = lineage_parent(lineage, id);
	}
}

static void mark_swept(struct backlog *backlog, uint64_t id)
{
	const struct kin all = { .table = &backlog->check->fs->views };

	mark_seen(backlog, id, kin_keeper(&all, id), true);
}

int backlog_turn_to(struct backlog *backlog, const struct pile *pile)
{
	const struct check *check = backlog->check;
	size_t first, sweeps = find_sweeps(check, pile->tree, pile->keys.items[0].pos, &first);

	backlog->due.count = 0;
	if (!sweeps && !backlog->victim)
		return 0;
	for (size_t i = 0; i < pile->levels.count; i++) {
		const struct level *level = &pile->levels.items[i];
		/* A key that is no extent hides all that lies below it. */
		uint64_t mask = pile->tree == TREE_EXTENTS ? level->mask : UINT64_MAX;

		if (array_push(&backlog->due, (struct due_level){ level->id, mask, 0 }))
			return -ENOMEM;
	}
	array_sort(&backlog->due, compare_levels);

	/* A victim is swept only where it differs from its anchor. */
	if (backlog->victim) {
		mark_swept(backlog, backlog->victim);
		mark_seen(backlog, backlog->anchor, 0, false);
	}
	for (size_t i = first; i < first + sweeps; i++)
		mark_swept(backlog, check->queued.items[i].inode);
	return 0;
}

uint64_t backlog_blocks(const struct backlog *backlog, uint64_t id)
{
	const struct due_level *level = seek_level(backlog, id);

	return level && level->id == id ? level->due : 0;
}
