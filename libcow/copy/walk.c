/* The walk: depth first and in the order of names, with a stack of its own. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/error.h"
#include "base/random.h"
#include "base/text.h"
#include "libcow/copy/seen.h"

struct level {
	struct copy_entry entry;
	copy_listing listing;
	size_t next, path_length;
};

struct walk {
	struct copy *copy;
	ARRAY(struct level) levels;
	struct seen seen;
};

static int set_path(struct copy *copy, size_t kept, const char *name)
{
	size_t size = strlen(name) + 1;

	copy->path.count = kept;
	if (array_reserve(&copy->path, 1 + size))
		return -ENOMEM;
	if (kept && *name)
		copy->path.items[copy->path.count++] = '/';
	memcpy(copy->path.items + copy->path.count, name, size);
	copy->path.count += size - 1;
	return 0;
}

/* Each returns the error if the walk must end, and else tells it and returns 0. */
static int source_failed(struct copy *copy, int error)
{
	if (error == -ENOMEM || error == -ESTALE || error == -ENOTCONN)
		return error;
	copy_failure(copy, error);
	return 0;
}

static int sink_failed(struct copy *copy, int error)
{
	if (!error || !copy->sink->rename || error == -ENOSPC || error == -EDQUOT ||
	    error == -EROFS || error == -EIO || error == -ECANCELED)
		return error;
	return source_failed(copy, error);
}

/* Makes a link to `first`, or without one the whole file. Leaves nothing behind if it fails. */
static int make(struct copy *copy, const char *name, const struct copy_entry *entry,
		const struct first_copy *first)
{
	struct sink *sink = copy->sink;
	int ret = first ? sink->link(sink, name, entry, first) : sink->create(sink, name, entry);

	if (ret || first)
		return ret;
	ret = copy_contents(copy, entry) ?: sink->finish(sink, entry);
	if (ret && sink->remove && sink->remove(sink, name))
		copy_notice(copy, "part of it is left behind");
	return ret;
}

static int make_or_replace(struct copy *copy, const char *name, const struct copy_entry *entry,
			   const struct first_copy *first)
{
	struct sink *sink = copy->sink;
	uint64_t failures = copy->failures, number;
	char temporary[64];
	int ret = make(copy, name, entry, first);

	if (ret != -EEXIST || !sink->rename)
		return ret;
	random_bytes(&number, sizeof(number));
	snprintf(temporary, sizeof(temporary), COWFS_RESERVED_NAME "-%016" PRIx64, number);
	ret = make(copy, temporary, entry, first);
	if (ret)
		return ret;
	if (copy->failures == failures)
		ret = sink->rename(sink, temporary, name);
	else
		ret = error_set(-EEXIST, "the file that was there is kept");
	if (ret && sink->remove(sink, temporary))
		copy_notice(copy, "a copy is left behind as %s", temporary);
	return ret;
}

static int copy_file(struct walk *walk, const char *name, struct copy_entry *entry)
{
	struct copy *copy = walk->copy;
	struct seen_file *seen = NULL;
	int ret;

	if (entry->attr.links > 1 && !(seen = seen_find_or_add(&walk->seen, entry->identity)))
		return -ENOMEM;
	if (seen && seen->first.path) {
		ret = make_or_replace(copy, name, entry, &seen->first);
		if (ret != -EXDEV && ret != -EMLINK)
			return sink_failed(copy, ret);
		copy_notice(copy, "is copied, as it cannot be linked: %s", strerror(-ret));
	}
	ret = copy_entry_read_rest(copy, entry);
	if (ret)
		return source_failed(copy, ret);
	ret = make_or_replace(copy, name, entry, NULL);
	if (ret || !seen)
		return sink_failed(copy, MIN(ret, 0));
	free(seen->first.path);
	seen->first.path = memory_strdup(copy->path.items);
	seen->first.made = copy->sink->made;
	return seen->first.path ? 0 : -ENOMEM;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(((const struct copy_name *)a)->text, ((const struct copy_name *)b)->text);
}

/* Takes over the entry if it enters it. */
static int enter_directory(struct walk *walk, const char *name, struct copy_entry *entry)
{
	struct copy *copy = walk->copy;
	struct seen_file *seen = seen_find_or_add(&walk->seen, entry->identity);

	if (!seen || array_reserve(&walk->levels, 1))
		return -ENOMEM;
	if (seen->open)
		return source_failed(copy, error_set(-ELOOP, "is a directory that came before"));

	int ret = copy_entry_read_rest(copy, entry);

	if (ret)
		return source_failed(copy, ret);
	ret = copy->sink->create(copy->sink, name, entry);
	if (ret == -EEXIST)
		ret = error_set(ret, "is a directory, and cannot replace what is not one");
	if (ret)
		return sink_failed(copy, ret);

	struct level *level = &walk->levels.items[walk->levels.count++];

	*level = (struct level){ .entry = *entry, .path_length = copy->path.count };
	*entry = (struct copy_entry){ 0 };
	seen->open = true;
	ret = copy->source->list(copy->source, &level->listing);
	array_sort(&level->listing, compare_names);
	return (ret ? source_failed(copy, ret) : 0) ?: copy->source->enter(copy->source);
}

static void drop_level(struct walk *walk)
{
	struct level *level = &walk->levels.items[--walk->levels.count];

	copy_entry_free(&level->entry);
	copy_listing_free(&level->listing);
}

static int leave_directory(struct walk *walk, const struct level *level)
{
	struct copy *copy = walk->copy;
	struct seen_file *seen = seen_find_or_add(&walk->seen, level->entry.identity);
	int ret = set_path(copy, level->path_length, "") ?: copy->source->leave(copy->source);

	/* The host may show one twice, by a bind mount. In a filesystem only damage does. */
	if (seen && level->entry.identity.device)
		seen->open = false;
	if (!ret && copy->sink->leave)
		ret = copy->sink->leave(copy->sink, &level->entry);
	if (!ret)
		drop_level(walk);
	return ret;
}

static bool is_listed(const copy_listing *listing, char *name)
{
	size_t at = array_lower_bound(listing, &(struct copy_name){ .text = name }, compare_names);

	return at < listing->count && !strcmp(listing->items[at].text, name);
}

static int visit(struct walk *walk, const struct copy_name *from, const char *name)
{
	struct copy *copy = walk->copy;
	struct copy_entry entry = { 0 };
	int ret = copy->source->open(copy->source, from, &entry);

	if (ret)
		return source_failed(copy, ret);
	if (copy_is_own_file(copy, entry.identity)) {
		copy_notice(copy, "is left out, as the copy goes into it");
		return 0;
	}
	ret = S_ISDIR(entry.attr.mode) ? enter_directory(walk, name, &entry) :
					 copy_file(walk, name, &entry);
	copy_entry_free(&entry);
	return ret;
}

static bool is_plain_name(const char *name)
{
	return *name && !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

static int visit_next(struct walk *walk, struct level *level)
{
	const struct copy_name *from = &level->listing.items[level->next++];
	struct copy *copy = walk->copy;
	char other[64] = COWFS_RESERVED_NAME ".renamed";
	int ret = set_path(copy, level->path_length, from->text) ?: copy_progress(copy);

	if (ret)
		return ret;
	if (!is_plain_name(from->text))
		return source_failed(copy, error_set(-EUCLEAN, "is not the name of a file"));
	if (strcmp(from->text, COWFS_RESERVED_NAME) != 0)
		return visit(walk, from, from->text);
	for (size_t number = 2; is_listed(&level->listing, other); number++)
		snprintf(other, sizeof(other), COWFS_RESERVED_NAME ".renamed.%zu", number);
	copy_notice(copy, "that name is reserved, so it is renamed to %s", other);
	return set_path(copy, level->path_length, other) ?: visit(walk, from, other);
}

/* Without a top there is nothing to go on with, so a failure here is the result. */
static int visit_top(struct walk *walk, const char *name)
{
	struct copy *copy = walk->copy;
	struct copy_entry entry = { 0 };
	int ret = copy->source->open(copy->source, NULL, &entry);

	if (ret)
		return ret;
	if (copy_is_own_file(copy, entry.identity))
		ret = error_set(-EINVAL, "cannot be copied into itself");
	else if (S_ISDIR(entry.attr.mode))
		ret = enter_directory(walk, NULL, &entry);
	else if (!name || !is_plain_name(name))
		ret = error_set(-ENOTDIR, "is not a directory");
	else
		ret = set_path(copy, 0, name) ?: copy_file(walk, name, &entry);
	copy_entry_free(&entry);
	return ret;
}

int copy_walk(struct copy *copy, const char *name)
{
	struct walk walk = { .copy = copy };
	int ret = set_path(copy, 0, ".") ?: visit_top(&walk, name);

	while (!ret && walk.levels.count) {
		struct level *level = &walk.levels.items[walk.levels.count - 1];

		error_clear();
		ret = level->next < level->listing.count ? visit_next(&walk, level) :
							   leave_directory(&walk, level);
	}
	if (ret && ret != -ECANCELED && walk.levels.count)
		error_record(ret, "stopped at %s: %s", TEXT(copy->path.items), error_message(ret));
	if (!ret && copy->sink->end)
		ret = copy->sink->end(copy->sink);
	while (walk.levels.count)
		drop_level(&walk);
	free(walk.levels.items);
	seen_free(&walk.seen);
	if (ret || !copy->failures)
		return ret;
	return error_set(copy->first_failure, "the copy is incomplete, with %" PRIu64 " failure%s",
			 copy->failures, copy->failures == 1 ? "" : "s");
}
