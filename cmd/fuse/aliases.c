#include "cmd/fuse/aliases.h"

#include <pthread.h>
#include <search.h>
#include <stdlib.h>

#include "base/memory.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *tree;

static int compare(const void *left, const void *right)
{
	const struct alias *a = left, *b = right;

	if (a->node != b->node)
		return a->node < b->node ? -1 : 1;
	return (a->parent > b->parent) - (a->parent < b->parent);
}

static struct alias *add(const struct alias *wanted)
{
	struct alias *alias = memory_alloc(sizeof(*alias));

	if (!alias)
		return NULL;
	*alias = *wanted;
	alias->lookups = 0;
	if (tsearch(alias, &tree, compare))
		return alias;
	free(alias);
	return NULL;
}

struct alias *alias_get(const struct alias *wanted)
{
	pthread_mutex_lock(&lock);

	struct alias **found = tfind(wanted, &tree, compare);
	struct alias *alias = found ? *found : add(wanted);

	if (alias)
		alias->lookups++;
	pthread_mutex_unlock(&lock);
	return alias;
}

void alias_forget(struct alias *alias, uint64_t lookups)
{
	pthread_mutex_lock(&lock);
	alias->lookups -= MIN(lookups, alias->lookups);
	if (!alias->lookups) {
		tdelete(alias, &tree, compare);
		free(alias);
	}
	pthread_mutex_unlock(&lock);
}

struct search {
	uint64_t snapshot;
	ARRAY(struct alias *) found;
	int error;
};

static void visit(const void *tree_node, VISIT order, void *arg)
{
	struct alias *alias = *(struct alias *const *)tree_node;
	struct search *search = arg;

	if ((order != postorder && order != leaf) || alias->snapshot != search->snapshot ||
	    search->error)
		return;
	search->error = array_push(&search->found, alias);
	if (!search->error)
		alias->lookups++;
}

int aliases_for_snapshot(uint64_t snapshot, void (*fn)(const struct alias *alias))
{
	struct search search = { .snapshot = snapshot };

	pthread_mutex_lock(&lock);
	twalk_r(tree, visit, &search);
	pthread_mutex_unlock(&lock);
	for (size_t i = 0; i < search.found.count; i++) {
		fn(search.found.items[i]);
		alias_forget(search.found.items[i], 1);
	}
	free(search.found.items);
	return search.error;
}

void aliases_free_all(void)
{
	tdestroy(tree, free);
	tree = NULL;
}
