#include "tests/harness/compare.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/text.h"

bool differ(struct difference *difference, const char *format, ...)
{
	struct difference new; /* the arguments may point into the old one */
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(new.text, sizeof(new.text), format, arguments);
	va_end(arguments);
	*difference = new;
	return false;
}

bool attrs_match(const struct cowfs_attr *expected, const struct cowfs_attr *found,
		 enum comparison how, struct difference *difference)
{
	bool loose = how == COMPARE_NAMES && S_ISREG(expected->mode);

#define FIELD(name, skipped)                                                                       \
	{                                                                                          \
#name, (int64_t)expected->name, (int64_t)found->name, skipped                      \
	}
	const struct {
		const char *name;
		int64_t expected, found;
		bool skipped;
	} fields[] = {
		FIELD(mode, false),
		FIELD(links, false),
		FIELD(uid, false),
		FIELD(gid, false),
		FIELD(flags, false),
		FIELD(rdev, false),
		FIELD(atime.tv_sec, false),
		FIELD(atime.tv_nsec, false),
		FIELD(size, loose),
		FIELD(mtime.tv_sec, loose),
		FIELD(mtime.tv_nsec, loose),
		FIELD(ctime.tv_sec, loose),
		FIELD(ctime.tv_nsec, loose),
		FIELD(birth_time.tv_sec, false),
		FIELD(birth_time.tv_nsec, false),
	};
#undef FIELD

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		if (!fields[i].skipped && fields[i].expected != fields[i].found)
			return differ(difference, ": %s is %" PRId64 ", not %" PRId64,
				      fields[i].name, fields[i].found, fields[i].expected);
	return true;
}

bool lists_match(const name_list *expected, const name_list *found, struct difference *difference)
{
	for (size_t i = 0; i < MAX(expected->count, found->count); i++) {
		const char *wanted = i < expected->count ? expected->items[i].name->bytes : NULL;
		const char *got = i < found->count ? found->items[i].name->bytes : NULL;
		int order = !wanted ? 1 : !got ? -1 : strcmp(wanted, got);

		if (order < 0)
			return differ(difference, ": %s is missing", TEXT(wanted));
		if (order > 0)
			return differ(difference, ": %s should not be there", TEXT(got));
	}
	return true;
}

static bool xattrs_match(const name_list *expected, const name_list *found,
			 struct difference *difference)
{
	if (!lists_match(expected, found, difference))
		return false;
	for (size_t i = 0; i < expected->count; i++)
		if (!blob_equal(expected->items[i].value, found->items[i].value))
			return differ(difference, ": the value of %s is wrong",
				      TEXT(found->items[i].name->bytes));
	return true;
}

/* Whether `other` holds the same bytes wherever `file` has data. */
static bool data_is_in(const struct model_inode *file, const struct model_inode *other,
		       struct difference *difference)
{
	for (size_t i = 0; i < file->blocks.count; i++) {
		const struct model_block *block = &file->blocks.items[i];
		uint64_t start = block->index * BLOCK;
		uint64_t wrong = file_mismatch(other, block->data->bytes, BLOCK, start);

		if (wrong < start + BLOCK)
			return differ(difference, ": the byte at %" PRIu64 " is wrong", wrong);
	}
	return true;
}

bool contents_match(const struct model_inode *expected, const struct model_inode *found,
		    struct difference *difference)
{
	return xattrs_match(&expected->xattrs, &found->xattrs, difference) &&
		data_is_in(expected, found, difference) && data_is_in(found, expected, difference);
}

struct trees {
	const struct model *expected_model, *found_model;
	const struct model_tree *expected, *found;
	enum comparison how;
	struct difference *difference;
};

static bool same_view(const struct trees *trees, view_id expected, view_id found)
{
	return model_index(trees->expected_model, expected) ==
		model_index(trees->found_model, found);
}

static bool inodes_match(const struct trees *trees, size_t expected_slot, size_t found_slot)
{
	const struct model_slot *wanted = &trees->expected->slots.items[expected_slot];
	const struct model_slot *got = &trees->found->slots.items[found_slot];
	const struct model_inode *expected = wanted->inode, *found = got->inode;
	struct difference *difference = trees->difference;
	/* What cowfs never gave a name to has had no chance to change. */
	enum comparison how = wanted->node ? trees->how : COMPARE_ALL;

	if (!wanted->cover != !got->cover || !same_view(trees, wanted->cover, got->cover))
		return differ(difference,
			      got->cover ? ": the wrong view covers it" : ": it is not covered");
	if (expected->unseen || found->unseen)
		return (S_ISDIR(found->attr.mode) && !found->entries.count) ||
			differ(difference, ": it is no empty directory");
	if (wanted->node && wanted->node != got->node)
		return differ(difference, ": it is node %#" PRIx64 ", not %#" PRIx64, got->node,
			      wanted->node);
	if (!attrs_match(&expected->attr, &found->attr, how, difference) ||
	    !lists_match(&expected->entries, &found->entries, difference) ||
	    !xattrs_match(&expected->xattrs, &found->xattrs, difference) ||
	    (how == COMPARE_ALL &&
	     !(data_is_in(expected, found, difference) && data_is_in(found, expected, difference))))
		return differ(difference, " (node %#" PRIx64 ")%s", got->node, difference->text);
	if (!blob_equal(expected->target, found->target))
		return differ(difference, ": the target is wrong");
	for (size_t i = 0; i < expected->entries.count; i++) {
		const struct model_name *entry = &expected->entries.items[i];

		if (!inodes_match(trees, entry->slot, found->entries.items[i].slot))
			return differ(difference, "/%.20s%s", TEXT(entry->name->bytes),
				      difference->text);
	}
	return true;
}

static bool records_match(const struct trees *trees)
{
	const struct model_tree *expected = trees->expected, *found = trees->found;
	const struct model_record *wanted = &expected->record, *got = &found->record;
	const struct {
		const char *name;
		bool same;
	} fields[] = {
		{ "name",
		  (expected->snapshot && !expected->snapshot->size) ||
			  blob_equal(expected->snapshot, found->snapshot) },
		{ "path", !expected->path || blob_equal(expected->path, found->path) },
		{ "subvolume", same_view(trees, wanted->subvolume, got->subvolume) },
		{ "origin", same_view(trees, wanted->origin, got->origin) },
		{ "creation time", times_equal(wanted->created, got->created) },
		{ "owner", wanted->owner == got->owner },
		{ "hold", wanted->held == got->held },
		{ "being automatic", wanted->automatic == got->automatic },
		{ "being the default", wanted->is_default == got->is_default },
		{ "being temporary", wanted->temporary == got->temporary },
	};

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		if (!fields[i].same)
			return differ(trees->difference, ": its %s is wrong", fields[i].name);
	return true;
}

static bool trees_match(const struct trees *trees)
{
	if (!inodes_match(trees, trees->expected->root, trees->found->root))
		return false;
	for (size_t slot = 0; slot < trees->found->slots.count; slot++) {
		const struct model_slot *got = &trees->found->slots.items[slot];

		if (got->inode->attr.links)
			continue;

		const struct model_slot *wanted = tree_find(trees->expected, got->node, 0);

		if (!wanted)
			return differ(trees->difference, ": node %#" PRIx64 " should be gone",
				      got->node);
		if (!inodes_match(trees, wanted - trees->expected->slots.items, slot))
			return false;
	}
	return true;
}

bool models_match(const struct model *expected, const struct model *found, enum comparison how,
		  struct difference *difference)
{
	if (expected->views.count != found->views.count)
		return differ(difference,
			      "there are %zu subvolumes and %zu snapshots, not %zu and %zu",
			      model_count(found, false), model_count(found, true),
			      model_count(expected, false), model_count(expected, true));
	for (size_t view = 0; view < expected->views.count; view++) {
		const struct model_tree *tree = expected->views.items[view];
		struct trees trees = { expected,
				       found,
				       tree,
				       found->views.items[view],
				       tree->snapshot ? COMPARE_ALL : how,
				       difference };

		if (!records_match(&trees) || !trees_match(&trees))
			return differ(difference, "view %#" PRIx64 "@%.20s%s",
				      tree_node(trees.found),
				      TEXT(tree->snapshot ? tree->snapshot->bytes : ""),
				      difference->text);
	}
	return true;
}
