#include "cmd/fuse/aliases.h"

#include <pthread.h>
#include <search.h>
#include <stdlib.h>

#include "base/memory.h"

/* The aliases of one node, or of one view. None is empty. */
struct group {
	uint64_t key;
	struct cds_list_head members;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *by_node, *by_view; /* trees of groups */

static int compare(const void *left, const void *right)
{
	const struct group *a = left, *b = right;

	return (a->key > b->key) - (a->key < b->key);
}

static struct group *group_find(void **tree, uint64_t key)
{
	struct group wanted = { .key = key };
	struct group **found = tfind(&wanted, tree, compare);

	return found ? *found : NULL;
}

static bool group_join(void **tree, uint64_t key, struct cds_list_head *member)
{
	struct group *group = group_find(tree, key);

	if (!group) {
		group = memory_alloc(sizeof(*group));
		if (!group)
			return false;
		group->key = key;
		CDS_INIT_LIST_HEAD(&group->members);
		if (!tsearch(group, tree, compare)) {
			free(group);
			return false;
		}
	}
	cds_list_add(member, &group->members);
	return true;
}

static void group_leave(void **tree, struct cds_list_head *member)
{
	struct cds_list_head *next = member->next;

	cds_list_del(member);
	if (!cds_list_empty(next))
		return;

	struct group *group = container_of(next, struct group, members);

	tdelete(group, tree, compare);
	free(group);
}

static struct alias *find(const struct alias *wanted)
{
	struct group *group = group_find(&by_node, wanted->node);
	struct alias *alias;

	if (!group)
		return NULL;
	cds_list_for_each_entry(alias, &group->members, of_node)
		if (alias->kind == wanted->kind && alias->parent == wanted->parent &&
		    alias->spelling == wanted->spelling)
			return alias;
	return NULL;
}

static struct alias *add(const struct alias *wanted)
{
	struct alias *alias = memory_alloc(sizeof(*alias));

	if (!alias)
		return NULL;
	*alias = *wanted;
	alias->lookups = 0;
	if (group_join(&by_node, alias->node, &alias->of_node)) {
		if (group_join(&by_view, cowfs_view(alias->node), &alias->of_view))
			return alias;
		group_leave(&by_node, &alias->of_node);
	}
	free(alias);
	return NULL;
}

struct alias *alias_get(const struct alias *wanted)
{
	pthread_mutex_lock(&lock);

	struct alias *alias = find(wanted) ?: add(wanted);

	if (alias)
		alias->lookups++;
	pthread_mutex_unlock(&lock);
	return alias;
}

static void uncount(struct alias *alias, uint64_t lookups)
{
	alias->lookups -= MIN(lookups, alias->lookups);
	if (alias->lookups)
		return;
	group_leave(&by_node, &alias->of_node);
	group_leave(&by_view, &alias->of_view);
	free(alias);
}

void alias_forget(struct alias *alias, uint64_t lookups)
{
	pthread_mutex_lock(&lock);
	uncount(alias, lookups);
	pthread_mutex_unlock(&lock);
}

void alias_forget_live(cowfs_node node, uint64_t lookups)
{
	pthread_mutex_lock(&lock);

	struct alias *alias = find(&(struct alias){ .kind = ID_LIVE, .node = node });

	if (alias)
		uncount(alias, lookups);
	pthread_mutex_unlock(&lock);
}

static int for_group(void **tree, uint64_t key, alias_fn *fn, const void *arg)
{
	ARRAY(struct alias *) found = { 0 };
	int error = 0;

	pthread_mutex_lock(&lock);

	struct group *group = group_find(tree, key);

	for (struct cds_list_head *member = group ? group->members.next : NULL;
	     !error && member && member != &group->members; member = member->next) {
		struct alias *alias = tree == &by_node ?
			container_of(member, struct alias, of_node) :
			container_of(member, struct alias, of_view);

		error = array_push(&found, alias);
		alias->lookups += !error;
	}
	pthread_mutex_unlock(&lock);
	for (size_t i = 0; i < found.count; i++) {
		fn(found.items[i], arg);
		alias_forget(found.items[i], 1);
	}
	free(found.items);
	return error;
}

int aliases_for_node(cowfs_node node, alias_fn *fn, const void *arg)
{
	return for_group(&by_node, node, fn, arg);
}

int aliases_for_view(uint32_t view, alias_fn *fn, const void *arg)
{
	return for_group(&by_view, view, fn, arg);
}

static void free_with_members(void *arg)
{
	struct group *group = arg;
	struct alias *alias, *next;

	cds_list_for_each_entry_safe(alias, next, &group->members, of_view)
		free(alias);
	free(group);
}

void aliases_free_all(void)
{
	tdestroy(by_node, free);
	tdestroy(by_view, free_with_members);
	by_node = by_view = NULL;
}
