/*
 * Splitting a command line into options and operands.
 *
 * Options may come anywhere before "--". Long ones are never abbreviated, so that adding an
 * option cannot break a script; that is why this is not getopt_long().
 */
#pragma once

#include "base/memory.h"

struct option_spec {
	const char *name;  /* without the dashes */
	char letter;	   /* 0 if there is no short form */
	const char *value; /* what help calls its value; NULL if it takes none */
	const char *help;
};

#define OPTION_JSON                                                                                \
	{                                                                                          \
		"json", 0, NULL, "print the result as JSON"                                        \
	}

/* What every command takes. */
extern const struct option_spec common_options[];

/* What every command takes before its name too. The first is -d. */
extern const struct option_spec device_options[];

/* For a command whose only option of its own is --json. */
extern const struct option_spec json_only_options[];

struct option_use {
	const struct option_spec *spec;
	const char *value;
};

/* The strings are those of the command line. */
struct arguments {
	const char **operands;
	size_t count;
	ARRAY(struct option_use) options; /* in the order given */
};

/* -EINVAL with a message for wrong usage. On failure there is nothing to free. */
int arguments_parse(const struct option_spec *specs, size_t count, char *const *words,
		    struct arguments *args);

/* Adds the options of `earlier`, as if they had come first. 0 or -ENOMEM. */
int arguments_prepend(struct arguments *args, const struct arguments *earlier);

/* Parses the device_options that `words` begin with. Returns how many words those are. */
int arguments_parse_leading(size_t count, char *const *words, struct arguments *args);

void arguments_free(struct arguments *args);

bool option_given(const struct arguments *args, const char *name);

/* The last value given, or NULL. */
const char *option_value(const struct arguments *args, const char *name);

/* Leaves `size` alone if the option was not given. -EINVAL with a message, also for zero. */
int option_size(const struct arguments *args, const char *name, uint64_t *size);
