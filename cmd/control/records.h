/* Turns a handler's output, which comes in pieces of any size, back into its records. */
#pragma once

#include "base/memory.h"
#include "cmd/json.h"

/* Receives one record of the result, which lasts only for the call. Returns 0 to go on. */
typedef int control_record_fn(void *arg, json_object *record);

struct control_records {
	control_record_fn *fn; /* may be NULL */
	void *arg;
	ARRAY(char) pending; /* output that is not yet a whole line; the owner frees it */
};

int control_records_take(struct control_records *records, const char *bytes, size_t length);
