/* Iterators: the keys of the leaves, with the transaction's staged updates laid over them. */
#include <stdlib.h>

#include "btree/locking.h"
#include "btree/staging.h"

enum {
	SCAN_BATCH_KEYS = 256,
	SCAN_BATCH_BYTES = 32 * 1024
};

static int enter_leaf(struct btree_iter *iter, struct bpos pos)
{
	struct node *leaf;
	int ret = trans_leaf(iter->trans, iter->tree, pos, &leaf);

	if (!ret)
		iter->cursor = node_seek(leaf, pos);
	return ret;
}

static int find_stored(struct btree_iter *iter)
{
	int ret = iter->cursor.node ? 0 : enter_leaf(iter, iter->pos);

	while (!ret) {
		if (node_next(&iter->cursor, &iter->stored)) {
			iter->stored_state = bpos_before(iter->last, iter->stored.pos) ?
				STORED_NONE :
				STORED_FOUND;
			return 0;
		}
		if (!bpos_before(iter->cursor.node->max, iter->last)) {
			iter->stored_state = STORED_NONE;
			return 0;
		}
		ret = enter_leaf(iter, bpos_successor(iter->cursor.node->max));
	}
	return ret;
}

static const struct open_key *find_staged(const struct btree_iter *iter)
{
	const struct trans *trans = iter->trans;
	size_t index = staged_search(trans, iter->tree, iter->pos);

	if (index == trans->updates.count || trans->updates.items[index].tree != iter->tree ||
	    bpos_before(iter->last, trans->updates.items[index].key->pos))
		return NULL;
	return trans->updates.items[index].key;
}

int btree_iter_next(struct btree_iter *iter, struct bkey *key)
{
	while (!iter->done) {
		int ret = iter->stored_state == STORED_UNKNOWN ? find_stored(iter) : 0;

		if (ret)
			return ret;

		const struct open_key *staged = find_staged(iter);
		bool has_stored = iter->stored_state == STORED_FOUND;

		if (staged && !(has_stored && bpos_before(iter->stored.pos, staged->pos)))
			*key = open_key_view(staged);
		else if (has_stored)
			*key = iter->stored;
		else
			break;

		if (has_stored && bpos_equal(iter->stored.pos, key->pos))
			iter->stored_state = STORED_UNKNOWN;
		iter->done = bpos_equal(key->pos, iter->last);
		if (!iter->done)
			iter->pos = bpos_successor(key->pos);
		if (key->type != KEY_DELETED)
			return 1;
	}
	return 0;
}

/* Copies of keys from one leaf. */
struct scan_batch {
	enum tree_id tree;
	struct bpos first, last;
	struct bpos covered; /* the batch holds every key up to here */
	size_t count;
	struct bkey keys[SCAN_BATCH_KEYS];
	uint8_t values[SCAN_BATCH_BYTES + BKEY_VALUE_MAX];
};

static int scan_in_trans(struct trans *trans, void *arg)
{
	struct scan_batch *batch = arg;
	struct node *leaf;
	struct bkey key;
	size_t used = 0;
	int ret = trans_leaf(trans, batch->tree, batch->first, &leaf);

	if (ret)
		return ret;

	struct node_cursor cursor = node_seek(leaf, batch->first);

	batch->count = 0;
	batch->covered = leaf->max;
	while (node_next(&cursor, &key) && !bpos_before(batch->last, key.pos)) {
		key.value = memcpy(batch->values + used, key.value, key.size);
		used += key.size;
		batch->keys[batch->count++] = key;
		if (batch->count == SCAN_BATCH_KEYS || used > SCAN_BATCH_BYTES) {
			batch->covered = key.pos;
			break;
		}
	}
	return 0;
}

int btree_scan(struct btree *btree, enum tree_id tree, struct bpos first, struct bpos last,
	       btree_scan_fn *fn, void *arg)
{
	struct scan_batch *batch = memory_alloc(sizeof(*batch));
	int ret;

	if (!batch)
		return -ENOMEM;
	batch->tree = tree;
	batch->last = last;
	for (batch->first = first;; batch->first = bpos_successor(batch->covered)) {
		ret = trans_read(btree, scan_in_trans, batch);
		for (size_t i = 0; !ret && i < batch->count; i++)
			ret = fn(arg, &batch->keys[i]);
		if (ret || !bpos_before(batch->covered, last))
			break;
	}
	free(batch);
	return ret;
}
