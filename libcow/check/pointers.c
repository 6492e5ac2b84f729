#include "libcow/check/pointers.h"

#include "btree/walk.h"
#include "libcow/check/derived.h"

struct following {
	struct check *check;
	uint64_t reserved_blocks;
};

/* A bucket that is already in use keeps that use. */
static int claim_for_node(struct check *check, struct pointer pointer)
{
	struct bucket_use *use = bucket_map_add(&check->buckets, pointer_bucket(pointer));

	if (!use)
		return -ENOMEM;
	if (!use->kind) {
		use->kind = BUCKET_NODE;
		use->generation = pointer.generation;
		use->blocks = UINT64_MAX;
	}
	return 0;
}

static int follow_node(void *arg, struct node *node)
{
	int ret = check_progress(arg);

	for (unsigned i = 0; i < node->pointer.copies && !ret; i++)
		ret = claim_for_node(arg, node->pointer.copy[i]);
	return ret;
}

static bool claim_for_data(struct bucket_use *use, struct pointer pointer, uint64_t blocks)
{
	if (use->blocks & blocks || (use->kind && use->generation != pointer.generation))
		return false;
	use->kind = BUCKET_DATA;
	use->generation = pointer.generation;
	use->blocks |= blocks;
	return true;
}

static int follow_extent(void *arg, const struct bkey *key)
{
	struct following *following = arg;

	if (key->type == KEY_RESERVATION)
		following->reserved_blocks += extent_blocks(key->pos);
	if (key->type != KEY_EXTENT)
		return 0;

	struct pointer pointer = ((const struct extent_value *)key->value)->pointer;
	struct bucket_use *use =
		bucket_map_add(&following->check->buckets, pointer_bucket(pointer));

	if (!use)
		return -ENOMEM;
	if (!claim_for_data(use, pointer,
			    bit_range(pointer.block % BUCKET_BLOCKS, extent_blocks(key->pos))))
		check_key_problem(following->check, "pointer", TREE_EXTENTS, key,
				  "contradicts another pointer to its bucket");
	return 0;
}

int pointers_follow(struct check *check)
{
	struct btree *btree = &check->fs->btree;
	struct following following = { .check = check };
	int ret = 0;

	for (int tree = 0; tree < TREE_COUNT && !ret; tree++)
		ret = btree_walk_nodes(btree, tree, follow_node, check);
	ret = ret ?: check_scan(check, TREE_EXTENTS, follow_extent, &following);

	/* Nodes that were merged in memory keep their buckets until the next epoch. */
	for (size_t i = 0; i < btree->given_up.count && !ret; i++)
		ret = claim_for_node(check, btree->given_up.items[i].bucket);
	if (!ret)
		derived_check_counter(check, COUNTER_RESERVED_BLOCKS, following.reserved_blocks);
	return ret;
}
