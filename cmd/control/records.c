#include "cmd/control/records.h"

#include <errno.h>

#include "cmd/control/place.h"

static int deliver(const struct control_records *records)
{
	json_object *record = json_tokener_parse(records->pending.items);

	if (!record)
		return mount_error(EPROTO);

	int error = records->fn ? records->fn(records->arg, record) : 0;

	json_object_put(record);
	return error;
}

int control_records_take(struct control_records *records, const char *bytes, size_t length)
{
	int error = 0;

	for (size_t i = 0; !error && i < length; i++) {
		bool ends_line = bytes[i] == '\n';

		error = array_push(&records->pending, ends_line ? '\0' : bytes[i]);
		if (!error && ends_line) {
			error = deliver(records);
			records->pending.count = 0;
		}
	}
	return error;
}
