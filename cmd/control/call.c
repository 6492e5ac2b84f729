#include "cmd/control/call.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "base/text.h"
#include "cmd/command.h"
#include "cmd/control/protocol.h"

int caller_access(struct cowfs *fs, cowfs_node node, const struct cowfs_credentials *caller,
		  int wanted)
{
	return caller->uid ? cowfs_access(fs, node, caller, wanted) : 0;
}

/* The kernel vouches only for the way to the directory, so the last step is checked here. */
static int resolve_entry(struct control_call *call)
{
	const char *entry = control_request_get(&call->request, CONTROL_ENTRY_FIELD);
	struct cowfs_attr attr;

	if (!entry)
		return 0;
	if (!*entry || strchr(entry, '/') || !strcmp(entry, ".") || !strcmp(entry, ".."))
		return error_set(-EINVAL, "\"%s\" is not the name of a file", TEXT(entry));

	int error = caller_access(call->host->fs, call->node, &call->caller, X_OK) ?:
		cowfs_lookup(call->host->fs, call->node, entry, &attr);

	if (!error)
		call->node = attr.node;
	return error;
}

static int check_access(const struct control_call *call, const struct command *command)
{
	struct cowfs_attr attr;

	if (command->access == ACCESS_ANYONE)
		return 0;
	if (call->in_hidden_tree)
		return error_set(-EROFS, "is under %s, which is read-only; name the live directory",
				 COWFS_RESERVED_NAME);
	if (call->host->read_only && command->access != ACCESS_OWNER_READING)
		return -EROFS;

	int error = cowfs_getattr(call->host->fs, call->node, &attr);

	if (error)
		return error;
	if (call->caller.uid && call->caller.uid != attr.uid)
		return error_set(-EPERM, "only its owner or root may run %s", command->name);
	return 0;
}

int control_serve(struct control_call *call)
{
	const struct command *command = command_find(call->request.command);

	error_clear();
	if (!command || !command->serve || command->access == ACCESS_NOBODY)
		return error_set(-EOPNOTSUPP,
				 "its daemon, version " COWFS_VERSION ", does not serve \"%s\"",
				 TEXT(call->request.command));
	return resolve_entry(call) ?: check_access(call, command) ?: command->serve(call);
}

int control_reply(struct control_call *call, json_object *record)
{
	size_t length;
	const char *text = json_object_to_json_string_length(record, 0, &length);
	int error = -ENOMEM;

	if (record && text)
		error = call->write(call, text, length) ?: call->write(call, "\n", 1);
	json_object_put(record);
	return error;
}
