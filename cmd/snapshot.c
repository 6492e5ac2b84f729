/* cowfs snapshot create, list and delete. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <uuid/uuid.h>

#include "base/error.h"
#include "base/text.h"
#include "cmd/command.h"
#include "cmd/control/call.h"
#include "cmd/control/client.h"
#include "cmd/output.h"
#include "cmd/parse.h"

static int reply_snapshot(void *arg, const struct cowfs_snapshot *snapshot)
{
	struct control_call *call = arg;
	char uuid[UUID_STR_LEN], *path;
	int error = cowfs_path(call->host->fs, snapshot->root, &path);

	if (error)
		return error == -ESTALE ? 0 : error; /* deleted since it was listed */
	uuid_unparse_lower(snapshot->uuid, uuid);
	error = control_reply(call,
			      JSON_RECORD(JSON_TEXT("name", snapshot->name),
					  JSON_TEXT("path", path),
					  JSON_TEXT("created", time_text(snapshot->created).text),
					  JSON_TEXT("uuid", uuid)));
	free(path);
	return error;
}

/* Says what an errno means for a snapshot. The name has been found well-formed. */
static int explain(int error, const char *name)
{
	if (error == -EINVAL)
		return error_set(error, "is not a subvolume; name the root of the filesystem");
	if (error == -EEXIST && name)
		return error_set(error, "already has a snapshot \"%s\"; choose another name",
				 TEXT(name));
	if (error == -ENOENT && name)
		return error_set(error, "has no snapshot \"%s\"; see cowfs snapshot list",
				 TEXT(name));
	return error;
}

static int create_serve(struct control_call *call)
{
	const char *name = control_request_get(&call->request, "name");
	struct cowfs_snapshot snapshot;

	return (name ? parse_snapshot_name(name) : 0)						  ?:
		explain(cowfs_snapshot_create(call->host->fs, call->node, name, &snapshot), name) ?:
		reply_snapshot(call, &snapshot);
}

static int print_name(void *unused, json_object *snapshot)
{
	const char *name = json_text(snapshot, "name");

	text_print(stdout, name, strlen(name));
	putchar('\n');
	return 0;
}

static int print_record(void *unused, json_object *snapshot)
{
	return json_print(stdout, snapshot);
}

static int create_run(const struct arguments *args)
{
	const char *path = args->operands[0], *name = args->count > 1 ? args->operands[1] : NULL;
	struct control_request request = { snapshot_create_command.name, { { "name", name } } };
	control_record_fn *print = option_given(args, "json") ? print_record : print_name;
	int error =
		(name ? parse_snapshot_name(name) : 0) ?: control_ask(path, &request, print, NULL);

	return error ? fail_on(path, error) : EXIT_SUCCESS;
}

const struct command snapshot_create_command = {
	.name = "snapshot create",
	.operands = "PATH [NAME]",
	.operands_min = 1,
	.operands_max = 2,
	.summary = "Take a read-only snapshot, and print its name",
	.example = "cowfs snapshot create /mnt before-upgrade",
	.options = json_only_options,
	.run = create_run,
	.serve = create_serve,
	.access = ACCESS_OWNER,
};

static int list_serve(struct control_call *call)
{
	return cowfs_snapshot_list(call->host->fs, call->node, reply_snapshot, call);
}

static int add_to_list(void *list, json_object *snapshot)
{
	return json_list_add(list, snapshot);
}

static int add_to_table(void *arg, json_object *snapshot)
{
	struct table *table = arg;

	table_add(table, json_text(snapshot, "name"),
		  local_time_text(json_text(snapshot, "created")).text,
		  json_text(snapshot, "path"));
	return table->error;
}

static int list_run(const struct arguments *args)
{
	const char *path = args->operands[0];
	struct control_request request = { .command = snapshot_list_command.name };
	int error;

	if (option_given(args, "json")) {
		struct json_list list = { .stream = stdout };

		error = control_ask(path, &request, add_to_list, &list);
		if (!error)
			json_list_end(&list);
	} else {
		struct table table = { .columns = 3 };

		table_add(&table, "NAME", "CREATED", "PATH");
		error = control_ask(path, &request, add_to_table, &table) ?:
			table_print(&table, stdout);
		table_free(&table);
	}
	return error ? fail_on(path, error) : EXIT_SUCCESS;
}

const struct command snapshot_list_command = {
	.name = "snapshot list",
	.operands = "PATH",
	.operands_min = 1,
	.operands_max = 1,
	.summary = "List the snapshots, oldest first",
	.example = "cowfs snapshot list /mnt",
	.options = json_only_options,
	.run = list_run,
	.serve = list_serve,
	.access = ACCESS_ANYONE,
};

/* Fails as deleting the snapshot would, short of trouble with a device. */
static int check_deletable(const struct control_call *call, const char *name)
{
	struct cowfs *fs = call->host->fs;
	struct cowfs_status status;
	cowfs_node parent;
	int error = cowfs_status(fs, &status) ?: cowfs_parent(fs, call->node, &parent);

	if (error)
		return error;
	if (status.read_only)
		return -EROFS;
	return parent == call->node ? cowfs_snapshot_lookup(fs, call->node, name, NULL) : -EINVAL;
}

static int delete_serve(struct control_call *call)
{
	const struct control_host *host = call->host;
	const char *name = control_request_get(&call->request, "name") ?: "";
	int error = parse_snapshot_name(name);

	if (error)
		return error;
	if (control_request_get(&call->request, "dry-run"))
		return explain(check_deletable(call, name), name);
	error = cowfs_snapshot_delete(host->fs, call->node, name);
	/* Also after a failure, which may have come when the name was already gone. */
	if (host->snapshot_gone)
		host->snapshot_gone(host, name);
	return explain(error, name);
}

static int delete_each(const struct arguments *args, bool dry_run)
{
	for (size_t i = 0; i < args->count; i++) {
		struct snapshot_path target;
		int error = parse_snapshot_path(args->operands[i], &target);

		if (error)
			return usage_error("%s", error_message(error));

		struct control_request request = {
			snapshot_delete_command.name,
			{ { "name", target.name }, { "dry-run", dry_run ? "" : NULL } },
		};

		error = parse_snapshot_name(target.name) ?:
			control_ask(target.path, &request, NULL, NULL);
		if (error)
			return fail_on(target.path, error);
	}
	return EXIT_SUCCESS;
}

/* A mistake in any operand deletes nothing. */
static int delete_run(const struct arguments *args)
{
	return (args->count > 1 ? delete_each(args, true) : 0) ?: delete_each(args, false);
}

const struct command snapshot_delete_command = {
	.name = "snapshot delete",
	.operands = "PATH@NAME...",
	.operands_min = 1,
	.operands_max = OPERANDS_UNLIMITED,
	.summary = "Delete snapshots; their space comes back in the background",
	.example = "cowfs snapshot delete /mnt@before-upgrade",
	.run = delete_run,
	.serve = delete_serve,
	.access = ACCESS_OWNER,
};
