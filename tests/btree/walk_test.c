#include "btree/walk.h"

#include <criterion/criterion.h>

#include "btree/node_io.h"
#include "tests/btree/audit.h"

static struct rig *rig;

static void start(void)
{
	rig = rig_new((struct rig_config){ .tuning = { .node_keys = 8, .no_threads = true },
					   .cache_bytes = 8 * KIB });
	rig_fill(rig, BLOB_TREE, 0, 300);
	rig_reopen(rig);
}

static void finish(void)
{
	rig_free(rig);
}

TestSuite(walk, .init = start, .fini = finish, .timeout = 120);

struct tour {
	size_t nodes, keys, stop_at;
	struct bpos next; /* where the next node must start */
};

static int follow(void *arg, struct node *node)
{
	struct tour *tour = arg;

	cr_assert(node->loaded);
	cr_assert(bpos_equal(node->min, tour->next));
	if (!node->level) {
		tour->keys += node->totals.count;
		tour->next = bpos_equal(node->max, POS_MAX) ? POS_MAX : bpos_successor(node->max);
	}
	return ++tour->nodes == tour->stop_at ? 42 : 0;
}

Test(walk, visits_parents_first_and_in_key_order)
{
	struct tour tour = { .next = POS_MIN };

	cr_assert_eq(btree_walk_nodes(&rig->btree, BLOB_TREE, follow, &tour), 0);
	cr_assert_eq(tour.keys, 300);
	cr_assert_eq(tour.nodes, audit_tree(rig, BLOB_TREE).nodes);
}

Test(walk, ends_when_the_callback_says_so)
{
	struct tour tour = { .next = POS_MIN, .stop_at = 5 };

	cr_assert_eq(btree_walk_nodes(&rig->btree, BLOB_TREE, follow, &tour), 42);
	cr_assert_eq(tour.nodes, 5);
}

static int load_only_the_root(void *arg, struct node *node)
{
	++*(size_t *)arg;
	return node->parent ? 0 : node_load(&rig->btree, node);
}

Test(walk, passes_over_what_is_below_a_node_left_unloaded)
{
	size_t nodes = 0;

	cr_assert_eq(btree_walk_unloaded(&rig->btree, BLOB_TREE, load_only_the_root, &nodes), 0);
	cr_assert_gt(rig->btree.trees[BLOB_TREE].root->level, 1);
	cr_assert_eq(nodes, 1 + rig->btree.trees[BLOB_TREE].root->totals.count);
}
