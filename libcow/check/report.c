/* Telling the caller what was found, which files it hurt, and how far the check has come. */
#include <stdarg.h>

#include "libcow/check/history.h"

enum {
	MESSAGE_MAX = 1024,
	/* One lost leaf under a thousand snapshots would otherwise take millions of lines. */
	VIEWS_NAMED_AT_EACH_END = 4,
};

void check_problem(struct check *check, const char *kind, const char *format, ...)
{
	char message[MESSAGE_MAX];
	va_list args;

	check->findings++;
	if (check->quiet)
		return;
	check->result->problems++;
	if (!check->options->problem)
		return;
	va_start(args, format);
	vsnprintf(message, sizeof(message), format, args);
	va_end(args);
	check->options->problem(check->options->arg, kind, message);
}

void check_key_problem(struct check *check, const char *kind, enum tree_id tree,
		       const struct bkey *key, const char *what)
{
	char text[MESSAGE_MAX / 2] = "";

	if (check->quiet) {
		check->findings++;
		return;
	}

	/* A key that is too long is cut. Without memory, the kind and the reason must do. */
	FILE *out = fmemopen(text, sizeof(text) - 1, "w");

	if (out) {
		bkey_print(out, &check->fs->btree.options.schema, tree, key);
		(void)fclose(out);
	}
	check_problem(check, kind, "%s: %s", text, what);
}

void check_inode_problem(struct check *check, const char *kind, uint64_t inode, struct era era,
			 const char *format, ...)
{
	char what[MESSAGE_MAX / 2], when[48] = "";
	va_list args;

	va_start(args, format);
	vsnprintf(what, sizeof(what), format, args);
	va_end(args);
	if (era.to != era_of_all(check).to)
		snprintf(when, sizeof(when), " at snapshot ID %" PRIu64,
			 check->views.items[era.from].id);
	check_problem(check, kind, "inode %" PRIu64 "%s: %s", inode, when, what);
}

void check_counter(struct check *check, enum counter_id counter, uint64_t expected)
{
	int64_t found = check->fs->btree.counters[counter];

	if (found != (int64_t)expected)
		check_problem(check, "counter", "%s is %" PRId64 ", but there are %" PRIu64,
			      counter_name(counter), found, expected);
	check->fs->btree.counters[counter] = (int64_t)expected;
}

int check_note_damage(struct check *check, uint64_t inode, struct era era)
{
	struct damaged_file file = { inode, era };
	size_t count = check->damaged.count;

	if (count && !memcmp(&check->damaged.items[count - 1], &file, sizeof(file)))
		return 0;
	return array_push(&check->damaged, file);
}

static int compare_ids(const void *a, const void *b)
{
	return COMPARE((*(struct snapshot *const *)a)->id, (*(struct snapshot *const *)b)->id);
}

/* Returns 1 if the view has a path to the file, else 0 or an error. */
static int name_file(struct check *check, uint64_t inode, const struct view *view)
{
	const struct snapshot_table *table = &check->fs->snapshots;
	const struct snapshot *snapshot = &(struct snapshot){ .id = view->id };
	char *path = NULL;

	if (view->number)
		snapshot = table->by_id
				   .items[array_lower_bound(&table->by_id, &snapshot, compare_ids)];
	if (snapshot->state != SNAPSHOT_PRESENT)
		return 0;

	int ret = check_tick(check) ?: cowfs_path(check->fs, node_of(view->number, inode), &path);

	if (!ret)
		check->options->damaged(check->options->arg, path,
					view->number ? snapshot->name : NULL);
	free(path);
	return ret == -ENOENT ? 0 : ret ?: 1;
}

static int compare_damaged(const void *a, const void *b)
{
	const struct damaged_file *left = a, *right = b;

	return COMPARE(left->inode, right->inode) ?: COMPARE(left->era.from, right->era.from);
}

static int name_at_both_ends(struct check *check, uint64_t inode, struct era era)
{
	for (int named = 0; !era_is_empty(era) && named < 2 * VIEWS_NAMED_AT_EACH_END;) {
		uint32_t view = named < VIEWS_NAMED_AT_EACH_END ? --era.to : era.from++;
		int ret = name_file(check, inode, &check->views.items[view]);

		if (ret < 0)
			return ret;
		named += ret;
	}
	return 0;
}

int check_name_damaged(struct check *check)
{
	const struct damaged_file *files = check->damaged.items;
	size_t count = check->options->damaged ? check->damaged.count : 0;
	int ret = 0;

	array_sort(&check->damaged, compare_damaged);
	for (size_t i = 0; i < count && !ret;) {
		struct damaged_file file = files[i];

		for (;
		     i < count && files[i].inode == file.inode && files[i].era.from <= file.era.to;
		     i++)
			file.era.to = MAX(file.era.to, files[i].era.to);
		ret = name_at_both_ends(check, file.inode, file.era);
	}
	return ret;
}

int check_progress(struct check *check)
{
	const struct cowfs_check_options *options = check->options;

	if (!options->progress)
		return 0;
	return options->progress(options->arg, check->phase, check->done, check->total) ?
		-ECANCELED :
		0;
}
