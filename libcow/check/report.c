/* Telling the caller what was found, and how far the check has come. */
#include <stdarg.h>

#include "libcow/check/checker.h"

enum {
	MESSAGE_MAX = 1024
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

	if (check->quiet || check->quiet_trees & TREE_BIT(tree)) {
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

int check_progress(struct check *check)
{
	const struct cowfs_check_options *options = check->options;

	if (!options->progress)
		return 0;
	return options->progress(options->arg, check->phase, check->done, check->total) ?
		       -ECANCELED :
		       0;
}
