#include "libcow/snapshot/kin.h"

/* Steps through the views from an index on, up or down, while they are in range. */
static uint64_t search(const struct kin *kin, uint64_t root, uint64_t low, uint64_t high, bool up)
{
	enum view_order order = root ? BY_ROOT : BY_ID;
	struct view_record probe = {
		.value = { .id = up ? low : high, .root = root, .serial = up ? 0 : UINT64_MAX }
	};
	size_t at = view_table_seek(kin->table, order, &probe);
	const struct view_record *record;

	while ((record = view_table_at(kin->table, order, up ? at++ : --at))) {
		const struct view_value *view = &record->value;

		if ((root && view->root != root) || view->id < low || view->id > high)
			break;
		if (kin->wants_data && view_is_bookmark(record))
			continue;
		if (!kin->ignores || !kin->ignores(kin->arg, record))
			return view->id;
	}
	return 0;
}

uint64_t kin_first(const struct kin *kin, uint64_t root, uint64_t low, uint64_t high)
{
	return search(kin, root, low, high, true);
}

uint64_t kin_last(const struct kin *kin, uint64_t root, uint64_t low, uint64_t high)
{
	return search(kin, root, low, high, false);
}

static uint64_t fork_of(const struct kin *kin, uint64_t id)
{
	return lineage_ancestor(&kin->table->lineage, id, id_branch_start(id));
}

static uint64_t first_whole(const struct kin *kin, uint64_t from)
{
	return kin_first(kin, lineage_root(&kin->table->lineage, from), from, id_branch_end(from));
}

static uint64_t last_whole(const struct kin *kin, uint64_t to)
{
	return kin_last(kin, lineage_root(&kin->table->lineage, to), id_branch_start(to), to);
}

uint64_t kin_keeper(const struct kin *kin, uint64_t id)
{
	uint64_t found = 0;

	for (id = lineage_parent(&kin->table->lineage, id); id && !found; id = fork_of(kin, id))
		found = last_whole(kin, id);
	return found;
}

/* On a branch that forks near `id` and keeps its root. */
static uint64_t anchor_on_child(const struct kin *kin, uint64_t id)
{
	const struct lineage *lineage = &kin->table->lineage;
	struct fork from = { lineage_last_fork(lineage, id) ?: id, 0 };
	const struct fork *fork;

	while ((fork = lineage_next_fork(lineage, from)) && fork->id < id_branch_end(id)) {
		uint64_t start = snapshot_id(fork->branch, 0);
		uint64_t found = lineage_root(lineage, start) == lineage_root(lineage, id) ?
			first_whole(kin, start) :
			0;

		if (found)
			return found;
		from = (struct fork){ fork->id, fork->branch + 1 };
	}
	return 0;
}

/* On any branch with this root, if the way to it from `id` leads through none that is narrower. */
static uint64_t anchor_anywhere(const struct kin *kin, uint64_t id, uint64_t root)
{
	const struct lineage *lineage = &kin->table->lineage;
	uint64_t found = 0;

	while ((found = kin_first(kin, root, found + 1, UINT64_MAX))) {
		if (lineage_root(lineage, found) == root &&
		    lineage_root(lineage, lineage_common(lineage, id, found)) == root)
			break;
		found = id_branch_end(found);
	}
	return found;
}

uint64_t kin_anchor(const struct kin *views, uint64_t id)
{
	const struct kin *kin = &(struct kin){ views->table, views->ignores, views->arg, true };
	uint64_t found = 0, tried = 0;

	for (uint64_t at = id; at && !found; at = fork_of(kin, at))
		found = first_whole(kin, at) ?: anchor_on_child(kin, at) ?: last_whole(kin, at);
	for (uint64_t at = id; at && !found; at = fork_of(kin, at)) {
		uint64_t root = lineage_root(&kin->table->lineage, at);

		if (root != tried)
			found = anchor_anywhere(kin, id, root);
		tried = root;
	}
	return found;
}

/* Whether anything but the branch `child` hangs on `id` or on a later ID of its branch. */
static bool others_descend(const struct kin *kin, uint64_t id, uint32_t child)
{
	const struct lineage *lineage = &kin->table->lineage;
	const struct fork *fork = lineage_next_fork(lineage, (struct fork){ id, 0 });

	if (fork && fork->branch == child)
		fork = lineage_next_fork(lineage, (struct fork){ id, child + 1 });
	return (fork && fork->id < id_branch_end(id)) || kin_first(kin, 0, id, id_branch_end(id));
}

static uint64_t floor_of(const struct kin *kin, uint64_t id)
{
	for (;;) {
		uint64_t view = kin_last(kin, 0, id_branch_start(id), id - 1);
		uint64_t fork = lineage_last_fork(&kin->table->lineage, id - 1);
		uint32_t child = id_branch(id);

		if (view || fork)
			return MAX(view, fork);
		id = fork_of(kin, id);
		if (!id || others_descend(kin, id, child))
			return id;
	}
}

struct view kin_writer(const struct view_table *table, const struct view_record *subvolume)
{
	const struct kin all = { .table = table };
	uint64_t id = subvolume->value.id;

	return (struct view){ id, floor_of(&all, id), kin_keeper(&all, id), subvolume->value.root,
			      subvolume->number };
}

bool kin_review_bounds(struct view_table *table, uint32_t family, bool update)
{
	size_t at = view_table_seek(table, BY_FAMILY,
				    &(struct view_record){ .value.root = family_root(family) });
	const struct view_record *record;
	bool outdated = false;

	while ((record = view_table_at(table, BY_FAMILY, at++)) &&
	       inode_family(record->value.root) == family) {
		if (record->value.state != VIEW_PRESENT)
			continue;

		struct view *writer = &view_table_slot(table, record->number)->writer;
		struct view now = kin_writer(table, record);

		outdated |= writer->floor != now.floor || writer->keeper != now.keeper;
		if (update)
			*writer = now;
	}
	return outdated;
}
