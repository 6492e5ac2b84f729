/* What a copy tells its caller, and which files it keeps away from. */
#include <errno.h>
#include <stdarg.h>

#include "base/error.h"
#include "base/text.h"
#include "libcow/copy/copy.h"

void copy_notice(struct copy *copy, const char *format, ...)
{
	const char *path = copy->path.items;
	char line[2 * ERROR_MESSAGE_MAX];
	va_list values;

	if (!strncmp(path, "./", 2))
		path += 2;

	int used = snprintf(line, sizeof(line), "%s: ", TEXT(path));

	va_start(values, format);
	vsnprintf(line + used, sizeof(line) - (size_t)used, format, values);
	va_end(values);
	if (copy->options.notice)
		copy->options.notice(copy->options.arg, line);
	else
		log_line("%s", line);
}

void copy_failure(struct copy *copy, int error)
{
	copy_notice(copy, "%s", error_message(error));
	error_clear();
	if (!copy->failures++)
		copy->first_failure = error;
}

int copy_progress(struct copy *copy)
{
	const struct cowfs_copy_options *options = &copy->options;
	const char *phase = copy->sink->write ? "copying" : "measuring";

	if (options->progress &&
	    options->progress(options->arg, phase, copy->bytes, options->expected_bytes))
		return error_set(-ECANCELED, "interrupted");
	return 0;
}

int copy_add_own_file(struct copy *copy, struct identity identity)
{
	return array_push(&copy->own_files, identity);
}

bool copy_is_own_file(const struct copy *copy, struct identity identity)
{
	for (size_t i = 0; i < copy->own_files.count; i++)
		if (identity_equal(copy->own_files.items[i], identity))
			return true;
	return false;
}
