#include "cmd/control/request.h"

#include <errno.h>
#include <string.h>

static size_t field_count(const struct control_request *request)
{
	size_t count = 0;

	while (count < CONTROL_FIELDS_MAX && request->fields[count].key)
		count++;
	return count;
}

const char *control_request_get(const struct control_request *request, const char *key)
{
	for (size_t i = field_count(request); i--;)
		if (!strcmp(request->fields[i].key, key))
			return request->fields[i].value;
	return NULL;
}

int control_request_add(struct control_request *request, const char *key, const char *value)
{
	size_t count = field_count(request);

	if (count == CONTROL_FIELDS_MAX)
		return -E2BIG;
	request->fields[count] = (struct control_field){ key, value };
	return 0;
}

static bool put_string(char *bytes, size_t size, size_t *used, const char *string)
{
	size_t length = strlen(string) + 1;

	if (length > size - *used)
		return false;
	memcpy(bytes + *used, string, length);
	*used += length;
	return true;
}

ssize_t control_request_encode(const struct control_request *request, char *bytes, size_t size)
{
	size_t used = 0;
	bool fits = put_string(bytes, size, &used, request->command);

	for (size_t i = 0; fits && i < field_count(request); i++)
		if (request->fields[i].value)
			fits = put_string(bytes, size, &used, request->fields[i].key) &&
				put_string(bytes, size, &used, request->fields[i].value);
	return fits ? (ssize_t)used : -E2BIG;
}

/* The string at *next, which moves past it; NULL if none ends before `end`. */
static const char *take_string(const char **next, const char *end)
{
	const char *string = *next;
	const char *nul = string < end ? memchr(string, 0, (size_t)(end - string)) : NULL;

	if (!nul)
		return NULL;
	*next = nul + 1;
	return string;
}

int control_request_parse(const void *bytes, size_t length, struct control_request *request)
{
	const char *next = bytes, *end = next + length;

	*request = (struct control_request){ .command = take_string(&next, end) };
	if (!request->command || !*request->command)
		return -EBADMSG;
	while (next < end) {
		const char *key = take_string(&next, end);
		const char *value = take_string(&next, end);

		if (!key || !value || !*key || control_request_get(request, key) ||
		    control_request_add(request, key, value))
			return -EBADMSG;
	}
	return 0;
}
