/*
 * Following every pointer to a node or to data, which fills the map of buckets. Afterwards no
 * block is pointed to twice, and all pointers to a bucket agree on its generation. Where they
 * contradict each other, a node wins, and among extents those whose checksums the data matches.
 */
#include "btree/node_io.h"
#include "btree/walk.h"
#include "libcow/check/data.h"
#include "libcow/check/reflinks.h"
#include "libcow/check/windows.h"

struct following {
	struct check *check;
	uint64_t reserved_blocks;
	bool any_contested;
	ARRAY(struct stored_extent) contenders;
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

/* The salvage has read every leaf, and where one lies is known without reading it again. */
static int follow_node(void *arg, struct node *node)
{
	struct check *check = arg;
	int ret = check_progress(check) ?: node->level ? node_load(&check->fs->btree, node) : 0;

	for (unsigned i = 0; i < node->pointer.copies && !ret; i++)
		ret = claim_for_node(check, node->pointer.copy[i]);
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
	if (!key_points_to_data(key))
		return 0;

	struct pointer pointer = ((const struct extent_value *)key->value)->pointer;
	struct bucket_use *use =
		bucket_map_add(&following->check->buckets, pointer_bucket(pointer));

	if (!use)
		return -ENOMEM;
	if (claim_for_data(use, pointer, extent_bucket_mask(key)))
		return 0;
	check_key_problem(following->check, "pointer", extent_tree(key), key,
			  "contradicts another pointer to its bucket");
	use->contested = following->any_contested = true;
	return 0;
}

static int find_contender(void *arg, const struct bkey *key)
{
	struct following *following = arg;

	if (!key_points_to_data(key))
		return 0;

	struct stored_extent extent = stored_extent_of(key);
	struct bucket_use *use =
		bucket_map_find(&following->check->buckets, pointer_bucket(extent.value.pointer));

	if (!use->contested)
		return 0;
	if (use->kind == BUCKET_DATA) {
		use->kind = 0;
		use->blocks = 0;
	}
	return array_push(&following->contenders, extent);
}

static int judge_contender(struct check *check, struct stored_extent *extent, uint8_t *buffer)
{
	struct pointer pointer = extent->value.pointer;
	struct bucket_use *use = bucket_map_find(&check->buckets, pointer_bucket(pointer));
	unsigned in_bucket = pointer.block % BUCKET_BLOCKS, in_window = extent_first(extent->pos);
	uint64_t bad = data_read_and_verify(check, extent, buffer) |
		(use->blocks >> in_bucket << in_window & stored_extent_live(extent));
	uint64_t good = stored_extent_live(extent) & ~bad;

	if (use->kind)
		extent->value.pointer.generation = use->generation;
	if (good)
		claim_for_data(use, extent->value.pointer, good >> in_window << in_bucket);
	return check_progress(check) ?: data_lose_blocks(check, extent, bad);
}

static int settle_contests(struct following *following)
{
	uint8_t *buffer = memory_alloc_io(BUCKET_BYTES);
	int ret = buffer ? check_scan_data(following->check, find_contender, following) : -ENOMEM;

	for (size_t i = 0; i < following->contenders.count && !ret; i++)
		ret = judge_contender(following->check, &following->contenders.items[i], buffer);
	free(following->contenders.items);
	free(buffer);
	return ret;
}

static int claim_again(void *check, const struct bkey *key)
{
	if (!key_points_to_data(key))
		return 0;

	struct pointer pointer = ((const struct extent_value *)key->value)->pointer;
	struct bucket_use *use =
		bucket_map_find(&((struct check *)check)->buckets, pointer_bucket(pointer));

	if (claim_for_data(use, pointer, extent_bucket_mask(key)))
		return 0;
	return error_set(-EUCLEAN, "pointers to block %" PRIu64 " still contradict each other",
			 pointer.block);
}

/* A chunk that lost one block has lost its others too, in whichever buckets they lay. */
static int follow_survivors(struct check *check)
{
	struct bucket_use *use;

	for (uint64_t bucket = 0; (use = bucket_map_next(&check->buckets, &bucket)); bucket++) {
		if (use->kind == BUCKET_DATA) {
			use->kind = 0;
			use->blocks = 0;
		}
	}
	return check_scan_data(check, claim_again, check);
}

int check_pointers(struct check *check)
{
	struct btree *btree = &check->fs->btree;
	struct following following = { .check = check };
	int ret = 0;

	for (int tree = 0; tree < TREE_COUNT && !ret; tree++)
		ret = btree_walk_unloaded(btree, tree, follow_node, check);
	ret = ret ?: check_scan_data(check, follow_extent, &following);
	if (!ret && following.any_contested)
		ret = settle_contests(&following)   ?:
			check_reflink_counts(check) ?:
						      follow_survivors(check);

	/* Nodes that were merged in memory keep their buckets until the next epoch. */
	for (size_t i = 0; i < btree->given_up.count && !ret; i++)
		ret = claim_for_node(check, btree->given_up.items[i].bucket);
	if (!ret)
		check_counter(check, COUNTER_RESERVED_BLOCKS, following.reserved_blocks);
	return ret;
}
