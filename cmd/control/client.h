/* The asking half of a command on a PATH, mounted or not. It shows progress and stops at Ctrl-C. */
#pragma once

#include "cmd/control/records.h"
#include "cmd/control/request.h"
#include "cmd/parse.h"

/*
 * Has the filesystem that holds `path` serve a request, and passes each record to `fn`, which
 * may be NULL. Returns 0, or a negative errno with a message that does not name `path`.
 */
int control_ask(const char *path, const struct control_request *request, control_record_fn *fn,
		void *arg);

/*
 * The same for a PATH[@NAME] that need not exist, and a `second` one in the same mount, which may
 * be NULL. The handler finds them in call->path and call->second.
 */
int control_ask_paths(const struct snapshot_path *path, const struct snapshot_path *second,
		      const struct control_request *request, control_record_fn *fn, void *arg);

/* The same for a result of one record, which the caller frees with json_object_put(). */
int control_ask_one(const char *path, const struct control_request *request, json_object **record);

/* Has the kernel hand over what was written through mmap. */
int control_flush_kernel(const char *path);
