/* Comparing two trees. The model lists both in full, and each name must be accounted for once. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/text.h"
#include "tests/harness/operations.h"

struct listed {
	char *path;
	const char *name;
	uint64_t identity, parent; /* 0 stands for the top, which has no parent either */
	const struct model_inode *inode;
	bool is_stub; /* of whose attributes the model knows nothing */
	enum {
		UNTOLD,
		TOLD_ALONE,
		TOLD_RENAMED
	} told;
	bool told_modified;
};

typedef ARRAY(struct listed) listing;

static void list_tree(listing *list, const struct model_tree *tree, size_t slot,
		      struct listed entry)
{
	entry.inode = tree_inode(tree, slot);
	entry.is_stub = tree->slots.items[slot].cover || entry.inode->unseen;
	entry.identity = list->count ? entry.inode->identity + 1 : 0;
	list_append(list, entry);
	for (size_t i = 0; i < entry.inode->entries.count; i++) {
		const struct model_name *name = &entry.inode->entries.items[i];
		struct listed child = { .name = name->name->bytes, .parent = entry.identity };

		must(asprintf(&child.path, "%s%s%s", entry.identity ? entry.path : "",
			      entry.identity ? "/" : "", child.name));
		list_tree(list, tree, name->slot, child);
	}
}

static struct listed *at_path(const listing *list, const char *path)
{
	for (size_t i = 0; i < list->count; i++)
		if (!strcmp(list->items[i].path, path))
			return &list->items[i];
	fail("diff tells of %s, which is not on that side", TEXT(path));
}

static const struct listed *same_file(const listing *list, const struct listed *entry,
				      bool same_name)
{
	for (const struct listed *other = list->items; other < list->items + list->count; other++)
		if (other->identity == entry->identity &&
		    (!same_name ||
		     (other->parent == entry->parent && !strcmp(other->name, entry->name))))
			return other;
	return NULL;
}

static bool block_differs(const struct model_inode *a, const struct model_inode *b, uint64_t index)
{
	uint64_t common = MIN(a->attr.size, b->attr.size);

	return index * BLOCK < common &&
		memcmp(file_block(a, index), file_block(b, index),
		       MIN(BLOCK, common - index * BLOCK)) != 0;
}

/* The bytes of the blocks that differ, and then those that only one has. */
static uint64_t changed_bytes(const struct model_inode *a, const struct model_inode *b)
{
	uint64_t common = MIN(a->attr.size, b->attr.size),
		 bytes = MAX(a->attr.size, b->attr.size) - common;

	for (size_t i = 0; i < a->blocks.count + b->blocks.count; i++) {
		bool of_a = i < a->blocks.count;
		uint64_t index =
			(of_a ? a->blocks.items[i] : b->blocks.items[i - a->blocks.count]).index;

		if ((of_a || file_block(a, index) == zero_block) && block_differs(a, b, index))
			bytes += MIN(BLOCK, common - index * BLOCK);
	}
	return bytes;
}

static bool is_modified(const struct model_inode *a, const struct model_inode *b)
{
	const struct cowfs_attr *old = &a->attr, *new = &b->attr;
	bool differs = old->mode != new->mode || old->uid != new->uid || old->gid != new->gid ||
		old->flags != new->flags || old->rdev != new->rdev ||
		a->xattrs.count != b->xattrs.count;

	for (size_t i = 0; i < a->xattrs.count && !differs; i++)
		differs = !blob_equal(a->xattrs.items[i].name, b->xattrs.items[i].name) ||
			!blob_equal(a->xattrs.items[i].value, b->xattrs.items[i].value);
	if (differs || S_ISDIR(old->mode))
		return differs;
	return old->mtime.tv_sec != new->mtime.tv_sec || old->mtime.tv_nsec != new->mtime.tv_nsec ||
		!blob_equal(a->target, b->target) || changed_bytes(a, b);
}

static void require_ranges(const struct cowfs_change *change, const struct model_inode *a,
			   const struct model_inode *b)
{
	uint64_t common = MIN(a->attr.size, b->attr.size), bytes = 0, end = 0;

	for (size_t i = 0; i < change->range_count; i++) {
		struct cowfs_range range = change->ranges[i];

		require(!i || range.offset > end, "the ranges of %s touch", TEXT(change->path));
		end = range.offset + range.length;
		bytes += range.length;
		for (uint64_t at = range.offset; at < MIN(end, common); at += BLOCK)
			require(block_differs(a, b, at / BLOCK), "%s is the same at %" PRIu64,
				TEXT(change->path), at);
	}
	require(change->has_ranges && bytes == changed_bytes(a, b) &&
			end <= MAX(a->attr.size, b->attr.size),
		"the ranges of %s hold %" PRIu64 " bytes, not %" PRIu64, TEXT(change->path), bytes,
		changed_bytes(a, b));
}

static int take_change(void *arg, const struct cowfs_change *change)
{
	const listing *old = arg, *new = old + 1;
	struct listed *entry = at_path(change->kind == COWFS_REMOVED ? old : new, change->path);
	const struct listed *before = same_file(old, entry, false);
	bool is_modification = change->kind == COWFS_MODIFIED;

	require(entry->is_stub || change->type == (entry->inode->attr.mode & S_IFMT),
		"%s has another type", TEXT(entry->path));
	require(is_modification ? before && !entry->told_modified : !entry->told,
		"%s is told once too often", TEXT(entry->path));
	if (is_modification && S_ISREG(change->type))
		require_ranges(change, before->inode, entry->inode);
	if (is_modification)
		entry->told_modified = true;
	else
		entry->told = change->from ? TOLD_RENAMED : TOLD_ALONE;
	if (change->from) {
		struct listed *from = at_path(old, change->from);

		require(!from->told && from->identity == entry->identity, "%s was not renamed",
			TEXT(from->path));
		from->told = TOLD_RENAMED;
	}
	return 0;
}

static void require_all_told(const listing *list, const listing *other, bool is_new)
{
	for (const struct listed *entry = list->items; entry < list->items + list->count; entry++) {
		const struct listed *same = same_file(other, entry, false);

		require(!entry->told == !!same_file(other, entry, true),
			"diff is wrong about the name %s", TEXT(entry->path));
		for (size_t i = 0; entry->told == TOLD_ALONE && i < other->count; i++)
			require(other->items[i].identity != entry->identity ||
					other->items[i].told != TOLD_ALONE,
				"diff misses the rename of %s", TEXT(entry->path));
		if (is_new && same && !same->is_stub && !entry->is_stub)
			require(entry->told_modified ==
					(entry->told != TOLD_ALONE &&
					 is_modified(same->inode, entry->inode)),
				"diff is wrong on whether %s was modified", TEXT(entry->path));
	}
}

/* Mostly the same file or directory as `old`, and otherwise any of its type. */
static struct target pick_counterpart(struct run *run, struct target old)
{
	struct model_tree *tree = pick_view(run, rng_one_in(&run->rng, 2));
	size_t slot;

	if (!rng_one_in(&run->rng, 5) && tree_find_same(tree, old.inode, &slot) &&
	    tree->slots.items[slot].node)
		return target_at(tree, slot);
	return pick_in(run, tree, old.inode->attr.mode & S_IFMT);
}

void op_diff(struct run *run)
{
	struct model_tree *tree = pick_view(run, !rng_one_in(&run->rng, 4));
	struct target old =
		rng_one_in(&run->rng, 2) ? target_at(tree, tree->root) : pick_in(run, tree, 0);
	struct target new = pick_counterpart(run, old);
	listing lists[2] = { 0 };

	if ((old.inode->attr.mode ^ new.inode->attr.mode) & S_IFMT)
		return;
	list_tree(&lists[0], old.tree, old.slot, (struct listed){ strdup("."), .name = "" });
	list_tree(&lists[1], new.tree, new.slot, (struct listed){ strdup("."), .name = "" });
	note("diff %#" PRIx64 " %#" PRIx64, old.node, new.node);

	int result =
		cowfs_diff(run->mount.fs, old.node, new.node,
			   &(struct cowfs_diff_options){ .change = take_change, .arg = lists });

	/* The model knows no families, but two trees that have a file in common are of one. */
	refuse_if(run, result == -EXDEV && old.inode->identity != new.inode->identity, EXDEV);
	if (answered(run, result)) {
		require_all_told(&lists[0], &lists[1], false);
		require_all_told(&lists[1], &lists[0], true);
	}
	for (listing *list = lists; list < lists + 2; list++) {
		for (size_t i = 0; i < list->count; i++)
			free(list->items[i].path);
		free(list->items);
	}
}
