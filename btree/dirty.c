#include "btree/dirty.h"

bool node_dirty_locked(struct btree *btree, struct node *node, bool force)
{
	if (node->dirty)
		return true;
	if (node->parent && !node_dirty_locked(btree, node->parent, force))
		return false;
	if (!btree->options.space->claim(btree->options.owner, btree_copies(btree, node->tree),
					 force))
		return false;

	node->dirty = true;
	pthread_mutex_lock(&btree->dirty_lock);
	cds_list_add_tail(&node_get(node)->dirty_link, &btree->dirty[node->level]);
	btree->dirty_count++;
	pthread_mutex_unlock(&btree->dirty_lock);
	return true;
}

bool node_dirty(struct btree *btree, struct node *node, bool force)
{
	pthread_mutex_t *lock = &btree->trees[node->tree].structure_lock;

	pthread_mutex_lock(lock);

	bool done = node_dirty_locked(btree, node, force);

	pthread_mutex_unlock(lock);
	return done;
}

void node_undirty(struct btree *btree, struct node *node)
{
	if (!node->dirty)
		return;
	node->dirty = false;
	pthread_mutex_lock(&btree->dirty_lock);
	cds_list_del(&node->dirty_link);
	btree->dirty_count--;
	pthread_mutex_unlock(&btree->dirty_lock);
	btree->options.space->unclaim(btree->options.owner, btree_copies(btree, node->tree));
	node_put(&btree->cache, node);
}

int node_give_up_buckets(struct btree *btree, struct node *node)
{
	pthread_mutex_lock(&btree->dirty_lock);

	int ret = array_reserve(&btree->given_up, node->pointer.copies);

	for (unsigned i = 0; i < node->pointer.copies && !ret; i++)
		btree->given_up.items[btree->given_up.count++] =
			(struct carried_bucket){ .bucket = node->pointer.copy[i] };
	btree->given_up_enough = btree->given_up.count >= GIVEN_UP_MAX;
	pthread_mutex_unlock(&btree->dirty_lock);
	if (!ret)
		node->pointer = (struct node_pointer){ .id = node->id, .min = node->min };
	return ret;
}
