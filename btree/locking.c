#include "btree/locking.h"

#include "base/random.h"
#include "btree/descend.h"
#include "btree/node_io.h"

enum {
	FORCED_RESTARTS_MAX = 8
};

int trans_restart_point(struct trans *trans)
{
	unsigned one_in = trans->btree->options.tuning.restart_one_in;

	if (one_in && trans->restarts < FORCED_RESTARTS_MAX && random_u64() % one_in == 0)
		return TRANS_RESTART;
	return 0;
}

void trans_sort_leaves(struct trans *trans)
{
	struct held_leaf *held = trans->held.items;

	for (size_t i = 1; i < trans->held.count; i++) {
		struct held_leaf moving = held[i];
		size_t at = i;

		for (; at && (uintptr_t)held[at - 1].node > (uintptr_t)moving.node; at--)
			held[at] = held[at - 1];
		held[at] = moving;
	}
}

void trans_unlock(struct trans *trans)
{
	for (size_t i = 0; i < trans->held.count; i++) {
		struct held_leaf *held = &trans->held.items[i];

		held->sequence = six_sequence(&held->node->lock);
		six_unlock(&held->node->lock, trans->mode);
	}
}

/* `unread` is a leaf that the transaction has not looked at yet, so its changes do not matter. */
static int relock(struct trans *trans, const struct node *unread)
{
	int ret = 0;

	trans_sort_leaves(trans);
	for (size_t i = 0; i < trans->held.count; i++) {
		const struct held_leaf *held = &trans->held.items[i];

		if (six_relock(&held->node->lock, trans->mode, held->sequence))
			continue;
		six_lock(&held->node->lock, trans->mode);
		if (held->node != unread && six_sequence(&held->node->lock) != held->sequence)
			ret = TRANS_RESTART;
	}
	return ret;
}

int trans_relock(struct trans *trans)
{
	return relock(trans, NULL);
}

void trans_drop_leaves(struct trans *trans, bool all)
{
	size_t kept = 0;

	for (size_t i = 0; i < trans->held.count; i++) {
		struct node *node = trans->held.items[i].node;

		if (all || node->dead) {
			six_unlock(&node->lock, trans->mode);
			node_put(&trans->btree->cache, node);
		} else {
			trans->held.items[kept++] = trans->held.items[i];
		}
	}
	trans->held.count = kept;
}

/* Locks a referenced leaf and adds it to those held, for which there is room. */
static int hold(struct trans *trans, struct node *leaf)
{
	bool locked = leaf->loaded && six_trylock(&leaf->lock, trans->mode);
	int ret = 0;

	if (!locked) {
		trans_unlock(trans);
		ret = leaf->loaded ? 0 : node_load(trans->btree, leaf);
	}
	if (ret)
		node_put(&trans->btree->cache, leaf);
	else
		trans->held.items[trans->held.count++] = (struct held_leaf){ .node = leaf };
	return (locked ? 0 : relock(trans, leaf)) ?: ret;
}

/* Reads in the interior nodes on the way to a leaf, and the leaf. */
static int descend_unlocked(struct trans *trans, enum tree_id tree, struct bpos pos,
			    struct node **leaf)
{
	trans_unlock(trans);

	int ret = btree_descend(trans->btree, tree, pos, 0, leaf);
	int restart = trans_relock(trans);

	if (!ret && restart)
		node_put(&trans->btree->cache, *leaf);
	return restart ?: ret;
}

static struct node *find_held(const struct trans *trans, enum tree_id tree, struct bpos pos)
{
	for (size_t i = trans->held.count; i-- > 0;) {
		struct node *node = trans->held.items[i].node;

		if (node->tree == tree && node_covers(node, pos))
			return node;
	}
	return NULL;
}

int trans_leaf(struct trans *trans, enum tree_id tree, struct bpos pos, struct node **leaf)
{
	int ret = trans_restart_point(trans);

	while (!ret && !(*leaf = find_held(trans, tree, pos))) {
		struct node *node;

		ret = array_reserve(&trans->held, 1) ?:
			btree_descend_cached(trans->btree, tree, pos, 0, &node);
		if (!ret && node->level) {
			node_put(&trans->btree->cache, node);
			ret = descend_unlocked(trans, tree, pos, &node);
		}
		ret = ret ?: hold(trans, node);
		if (!ret && node->dead)
			trans_drop_leaves(trans, false);
	}
	return ret;
}
