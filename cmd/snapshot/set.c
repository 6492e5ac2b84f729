#include "cmd/snapshot/set.h"

#include <errno.h>
#include <stdlib.h>

int snapshot_set_parse(const char *text, node_list *set)
{
	for (char *end; *text; text = end + 1) {
		cowfs_node root = strtoull(text, &end, 10);

		if (*end != ' ')
			return -EBADMSG;
		if (array_push(set, root))
			return -ENOMEM;
	}
	node_list_sort(set);
	return 0;
}

struct search {
	const struct control_host *host;
	node_list serials; /* of those whose members are sought */
	node_list found;
};

static int add_if_member(void *arg, const struct cowfs_snapshot *snapshot)
{
	struct search *search = arg;

	if (!snapshot->within || !node_list_has(&search->serials, snapshot->within))
		return 0;
	return array_push(&search->found, snapshot->root);
}

static int search_subvolume(void *arg, const struct cowfs_subvolume *subvolume)
{
	struct search *search = arg;
	int error = check_in_mount(search->host, subvolume->root) ?:
		cowfs_snapshot_list(search->host->fs, subvolume->root, add_if_member, search);

	return error == -EXDEV || error == -ESTALE ? 0 : error;
}

/* Each round adds one level of nesting. */
int snapshot_set_add_members(const struct control_host *host, node_list *set)
{
	struct search search = { .host = host };
	struct cowfs_snapshot snapshot;
	int error = 0;

	for (size_t searched = 0; !error && searched < set->count;) {
		search.serials.count = search.found.count = 0;
		for (; !error && searched < set->count; searched++)
			error = cowfs_snapshot_of(host->fs, set->items[searched], &snapshot) ?:
				array_push(&search.serials, snapshot.serial);
		node_list_sort(&search.serials);
		error = error ?: cowfs_subvolume_list(host->fs, search_subvolume, &search);
		for (size_t i = 0; !error && i < search.found.count; i++)
			error = array_push(set, search.found.items[i]);
	}
	node_list_sort(set);
	free(search.serials.items);
	free(search.found.items);
	return error;
}
