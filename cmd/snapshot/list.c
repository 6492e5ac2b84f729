/* cowfs snapshot list: the snapshots that cover PATH or lie within it. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "cmd/output.h"
#include "cmd/snapshot/common.h"

struct listing {
	struct control_call *call;
	cowfs_node node;  /* PATH, or if that is gone, the deepest directory above it */
	const char *rest; /* the way from there to a PATH that is gone */
	char *subvolume_path;
	char *start, *path; /* of `node` and of PATH, in their subvolume */
	uint64_t done, total, told;
};

/* Whether listing directories from `node` would lead the caller to the end of `way`. */
static bool could_find(const struct listing *listing, const char *way)
{
	const struct control_call *call = listing->call;
	struct cowfs_attr attr = { .node = listing->node };
	char name[COWFS_NAME_MAX + 1];

	for (size_t length; *way && call->caller.uid; way += length + 1) {
		length = strcspn(way, "/");
		if (caller_access(call->host->fs, attr.node, &call->caller, R_OK | X_OK))
			return false;
		if (!way[length])
			break;
		snprintf(name, sizeof(name), "%.*s", (int)length, way);
		if (cowfs_lookup(call->host->fs, attr.node, name, &attr))
			return false;
	}
	return true;
}

/* Whether the caller may know of a snapshot that was taken at `way` from `node`. */
static bool is_told(const struct listing *listing, const struct cowfs_snapshot *snapshot,
		    const char *way)
{
	const struct control_call *call = listing->call;

	if (snapshot->owner == call->caller.uid)
		return true;
	return could_find(listing, way) &&
		!snapshot_check_shelter(call->host->fs, &call->caller, snapshot);
}

static int reply(struct listing *listing, const struct cowfs_snapshot *snapshot, bool tell_path)
{
	struct control_call *call = listing->call;
	bool sized = !control_request_get(&call->request, "brief");
	uint64_t exclusive;
	int error = sized ? snapshots_free(call, &snapshot->root, 1, NULL, &exclusive) : 0;

	if (error == -ESTALE)
		return 0; /* deleted since it was listed */
	if (error == -ENOMEM)
		return error;

	/* One that is damaged is listed without a size, so that it can be found and deleted. */
	char *path = snapshot_full_path(listing->subvolume_path, snapshot);

	error = path ? control_reply(call,
				     snapshot_record(snapshot, tell_path ? path : NULL,
						     sized && !error ? &exclusive : NULL)) :
		       -ENOMEM;
	listing->told++;
	free(path);
	return error;
}

static int consider(void *arg, const struct cowfs_snapshot *snapshot)
{
	struct listing *listing = arg;
	struct control_call *call = listing->call;
	const char *way = way_below(snapshot->path, listing->start);
	struct cowfs_attr attr;
	int error = call->progress(call, "listing snapshots", listing->done++, listing->total);

	if (error)
		return error;
	if (way_below(snapshot->path, listing->path))
		return is_told(listing, snapshot, way) ? reply(listing, snapshot, true) : 0;
	error = snapshot_enter(call->host->fs, &call->caller, listing->node, listing->rest,
			       snapshot->name, &attr);
	if (error == -ENOENT || error == -EACCES)
		return 0;
	/* If PATH has moved here since, where it was may be none of the caller's business. */
	return reply(listing, snapshot,
		     !call->caller.uid || call->caller.uid == snapshot->owner ||
			     way_below(listing->path, snapshot->path));
}

static int count(void *total, const struct cowfs_snapshot *snapshot)
{
	++*(uint64_t *)total;
	return 0;
}

static int list_live(struct listing *listing)
{
	struct cowfs *fs = listing->call->host->fs;
	int error = path_in_subvolume(fs, listing->node, &listing->start);

	if (error)
		return error;
	listing->path = path_under(listing->start, listing->rest ?: "");
	if (!listing->path)
		return -ENOMEM;
	return cowfs_snapshot_list(fs, listing->node, count, &listing->total) ?:
		cowfs_snapshot_list(fs, listing->node, consider, listing);
}

static int list_serve(struct control_call *call)
{
	struct listing listing = { .call = call,
				   .node = call->node,
				   .rest = call->path.frozen ? NULL : call->path.rest };
	struct cowfs *fs = call->host->fs;
	struct cowfs_subvolume subvolume;
	struct cowfs_snapshot snapshot;
	int error = cowfs_subvolume_of(fs, call->node, &subvolume) ?:
		cowfs_path(fs, subvolume.root, &listing.subvolume_path);

	if (error)
		return error;
	if (!cowfs_in_snapshot(fs, call->node))
		error = list_live(&listing);
	else if (!listing.rest)
		error = cowfs_snapshot_of(fs, call->node, &snapshot) ?:
			reply(&listing, &snapshot, true);
	free(listing.subvolume_path);
	free(listing.start);
	free(listing.path);
	if (!error && listing.rest && !listing.told)
		return error_set(-ENOENT, "%s", strerror(ENOENT));
	return error;
}

static int add_row(void *arg, json_object *snapshot)
{
	static const char *const states[2][2] = { { "-", "auto" }, { "held", "auto,held" } };
	bool sized = json_object_object_get(snapshot, "exclusive");
	const char *path = json_text(snapshot, "path");
	struct table *table = arg;

	table_add(table, json_text(snapshot, "name"),
		  local_time_text(json_text(snapshot, "created")).text,
		  sized ? size_text(json_number(snapshot, "exclusive")).text : "-",
		  states[json_flag(snapshot, "held")][json_flag(snapshot, "automatic")],
		  *path ? path : "-");
	return table->error;
}

static int list_run(const struct arguments *args)
{
	struct control_request request = { snapshot_list_command.name,
					   { { "brief", flag_of(args, "brief") } } };
	struct table table = { .columns = 5, .right_aligned = bit_range(2, 1) };

	table_add(&table, "NAME", "CREATED", "EXCLUSIVE", "FLAGS", "PATH");
	return ask_for_list(args, &request, &table, add_row);
}

static const struct option_spec list_options[] = {
	{ "brief", 'b', NULL, "do not work out the space that each holds" },
	OPTION_JSON,
	{ 0 },
};

const struct command snapshot_list_command = {
	.name = "snapshot list",
	.operands = "PATH",
	.operands_min = 1,
	.operands_max = 1,
	.summary = "List the snapshots that cover a path or lie within it, oldest first",
	.example = "cowfs snapshot list /mnt",
	.options = list_options,
	.run = list_run,
	.serve = list_serve,
	.access = ACCESS_HANDLER_READING,
};
