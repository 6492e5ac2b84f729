#include "btree/walk.h"

#include "btree/node_io.h"

struct walk {
	struct btree *btree;
	bool load;
	btree_node_fn *fn;
	void *arg;
};

/* Takes over the reference on `node`. */
static int visit(const struct walk *walk, struct node *node)
{
	struct node_cache *cache = &walk->btree->cache;
	int ret = (walk->load ? node_load(walk->btree, node) : 0) ?: walk->fn(walk->arg, node);
	struct node_cursor cursor = { .node = node };
	struct bkey pointer;

	while (!ret && node->level && node->loaded && node_next(&cursor, &pointer)) {
		struct node *child;

		ret = cache_child(cache, node, &pointer, &child) ?: visit(walk, child);
	}
	node_put(cache, node);
	cache_trim(cache);
	return ret;
}

int btree_walk_nodes(struct btree *btree, enum tree_id tree, btree_node_fn *fn, void *arg)
{
	return visit(&(struct walk){ btree, true, fn, arg },
		     node_get_published(&btree->trees[tree].root));
}

int btree_walk_unloaded(struct btree *btree, enum tree_id tree, btree_node_fn *fn, void *arg)
{
	return visit(&(struct walk){ btree, false, fn, arg },
		     node_get_published(&btree->trees[tree].root));
}
