/*
 * A control request: which command to serve, and its arguments.
 *
 * On the wire it is a run of NUL-terminated strings: the command's name, then a key and a value
 * for each field. Any user who can reach a mount can send any bytes, so the parser is a pure
 * function that trusts none of them.
 */
#pragma once

#include <sys/types.h>

#include "base/util.h"

enum {
	CONTROL_FIELDS_MAX = 32
};

struct control_field {
	const char *key, *value;
};

struct control_request {
	const char *command;
	/* Keys are unique. The first without a key ends them, and one without a value is absent. */
	struct control_field fields[CONTROL_FIELDS_MAX];
};

/* Returns the length, or -E2BIG. */
ssize_t control_request_encode(const struct control_request *request, char *bytes, size_t size);

/* 0, or -EBADMSG. The strings of the result point into `bytes`. */
int control_request_parse(const void *bytes, size_t length, struct control_request *request);

/* A field's value, or NULL. */
const char *control_request_get(const struct control_request *request, const char *key);

/* Adds a field. 0, or -E2BIG. */
int control_request_add(struct control_request *request, const char *key, const char *value);
