#include "cmd/fuse/departed.h"

#include <pthread.h>
#include <search.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "base/error.h"
#include "cmd/fuse/frontend.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *tree; /* of cowfs_node */
static atomic_size_t count;

static int compare(const void *left, const void *right)
{
	const cowfs_node *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

static void release(void *held)
{
	int error = cowfs_release(frontend.fs, *(cowfs_node *)held);

	if (error)
		log_line("cannot free a removed file: %s", cowfs_error_message(error));
	free(held);
}

/* Failing here must not stop a removal, so it only means that the node goes at once. */
bool departed_add(const struct cowfs_attr *attr)
{
	if (!S_ISDIR(attr->mode) && attr->links > 1)
		return false;

	cowfs_node *held = memory_alloc(sizeof(*held));

	if (!held || cowfs_hold(frontend.fs, attr->node)) {
		free(held);
		return false;
	}
	*held = attr->node;
	pthread_mutex_lock(&lock);

	cowfs_node **slot = tsearch(held, &tree, compare);
	bool added = slot && *slot == held;

	count += added;
	pthread_mutex_unlock(&lock);
	if (!added)
		release(held);
	return added;
}

void departed_release(cowfs_node node)
{
	if (!count)
		return;
	pthread_mutex_lock(&lock);

	cowfs_node **slot = tfind(&node, &tree, compare);
	cowfs_node *held = slot ? *slot : NULL;

	if (held) {
		tdelete(held, &tree, compare);
		count--;
	}
	pthread_mutex_unlock(&lock);
	if (held)
		release(held);
}

void departed_release_all(void)
{
	tdestroy(tree, release);
	tree = NULL;
	count = 0;
}
