/* Finding in a snapshot what a live directory, or a name in it, was then. */
#include <errno.h>
#include <sys/stat.h>

#include "tests/harness/places.h"

/* A way down a snapshot. It starts once the path that the snapshot covers is used up. */
struct descent {
	const char *covered;
	struct target at; /* `inode` is NULL once it leads nowhere */
};

static struct target child_of(struct run *run, struct target dir, const char *name)
{
	struct place place = dir.inode ? place_at(run, dir, name) : (struct place){ 0 };

	return place_shows(&place);
}

static void descend(struct run *run, struct descent *descent, const char *name)
{
	size_t length = strcspn(descent->covered, "/");

	if (!length)
		descent->at = child_of(run, descent->at, name);
	else if (length == strlen(name) && !memcmp(descent->covered, name, length))
		descent->covered += length + (descent->covered[length] == '/');
	else
		descent->at.inode = NULL;
}

static void descend_to(struct run *run, struct descent *descent, struct target dir)
{
	if (dir.slot == dir.tree->root)
		return;

	struct place place = place_of_directory(run, dir);

	descend_to(run, descent, place.dir);
	descend(run, descent, place.name.text);
}

static struct target by_path(struct run *run, struct model_tree *snapshot, struct target dir,
			     const char *rest)
{
	struct descent descent = { snapshot->path->bytes + 1, target_at(snapshot, snapshot->root) };

	if (!dir.inode->attr.links)
		return (struct target){ 0 };
	descend_to(run, &descent, dir);
	if (rest)
		descend(run, &descent, rest);
	return *descent.covered ? (struct target){ 0 } : descent.at;
}

static struct target by_identity(struct run *run, struct model_tree *snapshot, struct target dir,
				 const char *rest)
{
	size_t slot;

	if (!tree_find_same(snapshot, dir.inode, &slot))
		return (struct target){ 0 };

	struct model_tree *cover = model_view(&run->model, snapshot->slots.items[slot].cover);
	struct target same = cover ? target_at(cover, cover->root) : target_at(snapshot, slot);

	return rest ? child_of(run, same, rest) : same;
}

void op_snapshot_resolve(struct run *run)
{
	struct model_tree *snapshot = pick_view(run, true);

	if (!snapshot->snapshot)
		return;

	struct target dir =
		pick_in(run, model_view(&run->model, snapshot->record.subvolume), S_IFDIR);
	struct name name = pick_name(run, "", &dir.inode->entries, 70);
	const char *rest = rng_one_in(&run->rng, 2) ? name.text : NULL,
		   *in = snapshot->snapshot->bytes;
	struct cowfs_attr found;

	if (!is_dir(&dir) || strlen(name.text) > COWFS_NAME_MAX)
		return;

	struct target then = by_path(run, snapshot, dir, rest);

	if (rest ? !then.inode : !is_dir(&then))
		then = by_identity(run, snapshot, dir, rest);
	refuse_if(run, !then.inode, ENOENT);
	note("resolve %#" PRIx64 "/%.20s@%.20s", dir.node, TEXT(rest ?: ""), TEXT(in));
	if (answered(run,
		     rest ? cowfs_snapshot_resolve(run->mount.fs, dir.node, rest, in, &found) :
			    cowfs_snapshot_lookup(run->mount.fs, dir.node, in, &found)))
		require_attr(&then, &found);
}
