/*
 * Rolling back a directory or a file, and restoring to a free name. The model rebuilds all of the
 * tree from the top, where cowfs starts from what changed.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "format/snapshot.h"
#include "tests/harness/places.h"

enum {
	RESTORED_INODES_MAX = 24
};

/* What is known of one slot of the old or the live tree. */
struct mark {
	uint32_t names; /* within the part in question */
	bool paired, shared, revived;
	size_t other; /* the slot that it is paired with */
};

struct graft {
	struct run *run;
	struct place place;
	struct target top; /* in a snapshot */
	struct model_tree *old, *live;
	struct mark *of_old, *of_live;
	size_t live_slots, old_inodes;
	bool has_stubs, revives, narrow;
};

static void mark_names(struct graft *graft, const struct model_tree *tree, size_t slot,
		       struct mark *marks)
{
	const struct model_inode *inode = tree_inode(tree, slot);

	graft->has_stubs |= tree->slots.items[slot].cover || inode->unseen;
	graft->old_inodes += !marks[slot].names++ && tree == graft->old;
	for (size_t i = 0; i < inode->entries.count; i++)
		mark_names(graft, tree, inode->entries.items[i].slot, marks);
}

static bool files_differ(const struct model_inode *a, const struct model_inode *b)
{
	struct model_inode alike = *b;
	struct difference difference;

	alike.attr.links = a->attr.links;
	alike.attr.atime = a->attr.atime;
	alike.attr.ctime = a->attr.ctime;
	return !attrs_match(&a->attr, &alike.attr, COMPARE_ALL, &difference) ||
		!contents_match(a, b, &difference);
}

static void pair(struct graft *graft, size_t old, size_t live)
{
	const struct model_inode *now = tree_inode(graft->live, live);
	bool shared = !S_ISDIR(now->attr.mode) && graft->of_live[live].names < now->attr.links;

	if (shared && files_differ(tree_inode(graft->old, old), now))
		return;
	graft->of_old[old].paired = graft->of_live[live].paired = true;
	graft->of_old[old].shared = shared;
	graft->of_old[old].other = live;
	graft->of_live[live].other = old;
}

static void pair_all(struct graft *graft)
{
	const struct target *top = &graft->top, *child = &graft->place.child;
	bool directories = is_dir(top) && is_dir(child);

	if (directories || (child->inode && child->inode->identity == top->inode->identity))
		pair(graft, top->slot, child->slot);
	for (size_t old = 0; directories && old < graft->old->slots.count; old++) {
		size_t live;

		if (graft->of_old[old].names && old != top->slot &&
		    tree_find_same(graft->live, tree_inode(graft->old, old), &live) &&
		    graft->of_live[live].names && live != child->slot)
			pair(graft, old, live);
	}
}

static bool graft_begin(struct graft *graft, struct run *run, struct target top, struct place place)
{
	uint64_t from = root_inode_of(run, top.tree), to = root_inode_of(run, place.dir.tree);

	*graft =
		(struct graft){ .run = run,
				.place = place,
				.top = top,
				.old = top.tree,
				.live = place.dir.tree,
				.of_old = calloc(top.tree->slots.count, sizeof(struct mark)),
				.of_live = calloc(place.dir.tree->slots.count, sizeof(struct mark)),
				.live_slots = place.dir.tree->slots.count,
				.revives = inode_family(from) == inode_family(to),
				.narrow = to != family_root(inode_family(to)) };
	require(graft->of_old && graft->of_live, "out of memory");
	mark_names(graft, graft->old, top.slot, graft->of_old);
	if (place.child.inode)
		mark_names(graft, graft->live, place.child.slot, graft->of_live);
	pair_all(graft);
	if (!graft->of_old[top.slot].paired)
		refuse_if(run,
			  place.dir.inode->attr.flags &
				  (place.child.inode ? PROTECTED : COWFS_IMMUTABLE),
			  EPERM);
	refuse_if(run, run->read_only, EROFS);
	/* The model does not know what is reserved. */
	run->step.bytes_wanted = graft->old_inodes * MIB;
	/* Which numbers a narrow subvolume has free is learnt afterwards, so that must be possible.
	 */
	return !graft->has_stubs && !(graft->narrow && run->expects_faults);
}

static void graft_end(struct graft *graft)
{
	free(graft->of_old);
	free(graft->of_live);
}

/* Whether the entry of one side's directory is on the other side too. */
static bool entry_stays(const struct mark *marks, size_t dir, const struct model_name *entry,
			const struct model_tree *other)
{
	const struct model_name *twin = marks[dir].paired ?
		names_find(&tree_inode(other, marks[dir].other)->entries, entry->name->bytes) :
		NULL;

	return twin && marks[entry->slot].paired && marks[entry->slot].other == twin->slot;
}

static void count_link(struct model_tree *tree, size_t slot, int change)
{
	struct model_inode *inode = tree_edit(tree, slot);

	inode->attr.links += change;
	inode->attr.ctime = time_now();
}

/* Only files that are not rebuilt afterwards keep what this does to their counts. */
static void count_links(struct graft *graft)
{
	for (size_t dir = 0; dir < graft->live_slots; dir++) {
		const struct model_inode *inode =
			graft->of_live[dir].names ? tree_edit(graft->live, dir) : NULL;

		for (size_t i = 0; inode && i < inode->entries.count; i++)
			if (!entry_stays(graft->of_live, dir, &inode->entries.items[i], graft->old))
				count_link(graft->live, inode->entries.items[i].slot, -1);
	}
	for (size_t dir = 0; dir < graft->old->slots.count; dir++) {
		const struct model_inode *inode =
			graft->of_old[dir].names ? tree_inode(graft->old, dir) : NULL;

		for (size_t i = 0; inode && i < inode->entries.count; i++) {
			const struct model_name *entry = &inode->entries.items[i];

			if (graft->of_old[entry->slot].shared &&
			    !entry_stays(graft->of_old, dir, entry, graft->live))
				count_link(graft->live, graft->of_old[entry->slot].other, 1);
		}
	}
}

/* Even a file that is held goes. */
static void remove_unpaired(struct graft *graft)
{
	const struct place *place = &graft->place;

	if (place->child.inode && !graft->of_live[place->child.slot].paired) {
		detach(place);
		count_link(graft->live, place->child.slot, -1);
	}
	for (size_t slot = 0; slot < graft->live_slots; slot++) {
		const struct model_inode *inode = tree_inode(graft->live, slot);

		if (graft->of_live[slot].names && !graft->of_live[slot].paired &&
		    (S_ISDIR(inode->attr.mode) || !inode->attr.links))
			tree_remove(graft->live, slot);
	}
}

static void add_unpaired(struct graft *graft)
{
	size_t unused;

	for (size_t old = 0; old < graft->old->slots.count; old++) {
		struct mark *mark = &graft->of_old[old];

		if (mark->names && !mark->paired)
			mark->revived = graft->revives &&
				!tree_find_same(graft->live, tree_inode(graft->old, old), &unused);
	}
	for (size_t old = 0; old < graft->old->slots.count; old++) {
		struct mark *mark = &graft->of_old[old];
		struct cowfs_attr attr = { .birth_time = time_now() };

		if (!mark->names || mark->paired)
			continue;
		attr.mode = tree_inode(graft->old, old)->attr.mode;
		mark->other = tree_add(graft->live, 0, &attr);
	}
}

static void rebuild(struct graft *graft, size_t old, size_t parent)
{
	const struct mark *mark = &graft->of_old[old];
	struct model_inode was = *tree_inode(graft->live, mark->other);

	if (mark->shared)
		return;

	struct model_inode *inode = tree_replace(graft->live, mark->other, graft->old, old);

	if (!mark->revived) {
		inode->attr.birth_time = was.attr.birth_time;
		inode->identity = was.identity;
	}
	inode->parent = parent;
	if (!S_ISDIR(inode->attr.mode))
		inode->attr.links = mark->names;
	for (size_t i = 0; i < inode->entries.count; i++) {
		rebuild(graft, inode->entries.items[i].slot, mark->other);
		inode->entries.items[i].slot = graft->of_old[inode->entries.items[i].slot].other;
	}
}

/* A narrow subvolume may find a number taken though it has no such file. */
static void learn_revivals(struct graft *graft)
{
	for (size_t old = 0; old < graft->old->slots.count; old++) {
		size_t live = graft->of_old[old].other;
		cowfs_node was = graft->old->slots.items[old].node;

		if (!graft->of_old[old].revived || !graft->live->slots.items[live].node ||
		    !((graft->live->slots.items[live].node ^ was) & INODE_NUMBER_MASK))
			continue;
		require(graft->narrow, "%#" PRIx64 " has not got its number back", was);

		size_t unused = tree_add(graft->live, 0, &(struct cowfs_attr){ 0 });
		struct model_inode *inode = tree_edit(graft->live, live);

		inode->attr.birth_time = time_now();
		inode->identity = tree_inode(graft->live, unused)->identity;
		tree_remove(graft->live, unused);
	}
}

static void graft_apply(struct graft *graft)
{
	struct run *run = graft->run;
	const struct mark *top = &graft->of_old[graft->top.slot];
	bool certain = !run_in_doubt(run);

	if (certain)
		pin_both_ways(run, graft->live);
	count_links(graft);
	remove_unpaired(graft);
	add_unpaired(graft);
	if (!top->paired)
		attach(&graft->place, top->other);
	rebuild(graft, graft->top.slot, graft->place.dir.slot);
	run->gone.node = 0;
	if (certain) {
		learn_nodes(run, graft->live, tree_node(graft->live));
		learn_revivals(graft);
		pin_both_ways(run, graft->live);
	}
}

/* A name that the live tree or the snapshot has, in a directory that the live tree has. */
static struct place pick_old_place(struct run *run, struct model_tree *snapshot,
				   struct model_tree *live)
{
	struct target old = prefer(run, pick_in(run, snapshot, S_IFDIR), has_entries);
	struct target dir = prefer(run, pick_in(run, live, S_IFDIR), has_entries);
	const name_list *names = &dir.inode->entries;
	size_t slot;

	if (rng_one_in(&run->rng, 2) &&
	    tree_find_same(live, tree_inode(snapshot, old.slot), &slot)) {
		dir = target_at(live, slot);
		names = &old.inode->entries;
	}
	if (!names->count || !dir.node || !is_dir(&dir) || !dir.inode->attr.links)
		return (struct place){ 0 };
	return place_at(run, dir, names->items[rng_below(&run->rng, names->count)].name->bytes);
}

void op_rollback_part(struct run *run)
{
	struct model_tree *snapshot = pick_view(run, true);
	struct model_tree *live = model_view(&run->model, snapshot->record.subvolume);
	struct place place = live ? pick_old_place(run, snapshot, live) : (struct place){ 0 };
	struct cowfs_restore_options options = { .rest = place.name.text };
	struct cowfs_snapshot told;
	struct cowfs_attr attr;
	struct graft graft;

	if (!place.dir.inode || model_count(&run->model, true) > run->scenario.snapshots ||
	    cowfs_snapshot_resolve(run->mount.fs, place.dir.node, options.rest,
				   snapshot->snapshot->bytes, &attr))
		return;

	const struct model_slot *top = tree_find(snapshot, attr.node, 0);

	if (!top)
		return;
	if (graft_begin(&graft, run, target_at(snapshot, top - snapshot->slots.items), place)) {
		note("rollback " PLACE_FORMAT " to %#" PRIx64, PLACE(place), attr.node);

		int ret = cowfs_rollback(run->mount.fs, place.dir.node, snapshot->snapshot->bytes,
					 &options, &told);

		if (changed_durably(run, ret)) {
			struct model_tree *kept = place.child.inode ?
				add_snapshot(run, live, place.child.slot, ret ? "" : told.name) :
				NULL;

			if (kept && !ret)
				learn_snapshot(run, kept, &told);
			graft_apply(&graft);
		}
	}
	graft_end(&graft);
}

void op_restore(struct run *run)
{
	struct target source = pick_in(run, pick_view(run, true), 0);
	struct target dir = pick_in(run, pick_view(run, false), S_IFDIR);
	struct name name = pick_name(run, "", &dir.inode->entries, 0);
	struct cowfs_restore_options options = { .rest = name.text,
						 .copy = rng_one_in(&run->rng, 3) };
	struct cowfs_snapshot kept;
	struct graft graft;

	if (!source.tree->snapshot || !source.node || !is_dir(&dir) || !dir.inode->attr.links ||
	    strlen(name.text) > COWFS_NAME_MAX || names_find(&dir.inode->entries, name.text))
		return;
	if (graft_begin(&graft, run, source, place_at(run, dir, name.text)) &&
	    graft.old_inodes <= RESTORED_INODES_MAX) {
		graft.revives &= !options.copy;
		note("restore %#" PRIx64 " to " PLACE_FORMAT, source.node, PLACE(graft.place));
		if (changed_durably(
			    run,
			    cowfs_restore(run->mount.fs, source.node, dir.node, &options, &kept))) {
			require(!*kept.name, "it overwrote nothing, but took a snapshot");
			graft_apply(&graft);
		}
	}
	graft_end(&graft);
}
