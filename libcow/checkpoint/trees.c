/* Reading a checkpoint's trees, beside the live ones or without them. Nothing is written. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/error.h"
#include "btree/walk.h"
#include "format/reflink.h"
#include "libcow/checkpoint/checkpoint.h"

#define CACHE_BYTES (8 * MIB)

struct reader {
	struct btree btree;
	struct journal_log log;
	struct pinned *pinned;
	checkpoint_pointer_fn *fn;
	void *arg;
};

static int damaged(int error, const char *why)
{
	return error_set(error,
			 "the checkpoint is damaged: %.*s; run cowfs fsck -y, which drops it",
			 error_length_without_advice(why), why);
}

int checkpoint_get(const struct cowfs *fs, struct checkpoint *checkpoint)
{
	const char *why = super_checkpoint(fs->superblock.super, checkpoint);

	return why ? damaged(-EUCLEAN, why) : 0;
}

static int unpin_free(void *arg, const struct bkey *key)
{
	struct pinned *pinned = arg;
	uint64_t word = ((const struct freespace_value *)key->value)->word;

	if (key->type == KEY_FREE_RUN)
		memset(&pinned->map[key->pos.offset + 1 - word], 0, word * sizeof(uint64_t));
	else
		pinned->map[key->pos.offset] &= ~word;
	return 0;
}

static void set_pinned(struct pinned *pinned, uint64_t bucket, bool is_pinned)
{
	uint64_t *word = &pinned->map[bucket / GROUP_BUCKETS];
	uint64_t bit = bit_range(bucket % GROUP_BUCKETS, 1);

	*word = is_pinned ? *word | bit : *word & ~bit;
}

/* All that the freespace tree does not list, corrected by what the epoch carries. */
static int find_buckets(struct reader *reader)
{
	const struct geometry *geometry = &reader->btree.options.schema.geometry;
	const struct epoch *epoch = &reader->log.epoch;
	struct pinned *pinned = reader->pinned;
	uint64_t groups = geometry_groups(geometry);

	memset(pinned->map, 0xff, groups * sizeof(uint64_t));
	for (uint64_t bucket = 0; bucket < geometry->first_bucket; bucket++)
		set_pinned(pinned, bucket, false);
	pinned->map[groups - 1] &= bit_range(0, geometry->end_bucket % GROUP_BUCKETS);

	int ret = btree_scan(&reader->btree, TREE_FREESPACE, POS_MIN, POS_MAX, unpin_free, pinned);

	for (size_t i = 0; i < epoch->carried_count; i++)
		set_pinned(pinned, pointer_bucket(epoch->carried[i].bucket),
			   epoch->carried[i].taken);
	for (uint64_t group = 0; group < groups; group++)
		pinned->blocks += (int64_t)(bit_count(pinned->map[group]) * BUCKET_BLOCKS);
	return ret ?: pinned->blocks ? 0 : error_set(-EUCLEAN, "it has no buckets");
}

static int verify_pointer(const struct reader *reader, struct pointer pointer,
			  enum bucket_kind kind)
{
	if (!pinned_has(reader->pinned, pointer_bucket(pointer)))
		return error_set(-EUCLEAN,
				 "it uses the bucket at %" PRIu64 ", but lists it as free",
				 pointer_bucket(pointer) * BUCKET_BYTES);
	return reader->fn ? reader->fn(reader->arg, pointer, kind) : 0;
}

static int verify_node(void *reader, struct node *node)
{
	struct node_cursor cursor = { .node = node };
	struct bkey key;
	int ret = 0;

	for (unsigned i = 0; i < node->pointer.copies && !ret; i++)
		ret = verify_pointer(reader, node->pointer.copy[i], BUCKET_NODE);
	while (!ret && node_next(&cursor, &key))
		if (key_points_to_data(&key))
			ret = verify_pointer(reader,
					     ((const struct extent_value *)key.value)->pointer,
					     BUCKET_DATA);
	return ret;
}

static int read_trees(struct cowfs *fs, const struct checkpoint *checkpoint, struct reader *reader,
		      bool verify)
{
	struct btree_options options = { .ring = fs_journal_ring(fs),
					 .schema = fs_key_schema(fs),
					 .cache_bytes = CACHE_BYTES };
	int ret = pinned_init(reader->pinned, &options.schema.geometry);

	if (ret)
		return ret;
	reader->pinned->since = checkpoint->created;
	journal_log_clean(&reader->log, &checkpoint->epoch);
	ret = btree_init(&reader->btree, &options, &reader->log) ?: find_buckets(reader);
	for (int tree = 0; verify && tree < TREE_COUNT && !ret; tree++)
		ret = btree_walk_nodes(&reader->btree, tree, verify_node, reader);
	btree_destroy(&reader->btree);
	return checkpoint_is_lost(ret) ? damaged(ret, error_message(ret)) : ret;
}

int checkpoint_find_buckets(struct cowfs *fs, const struct checkpoint *checkpoint,
			    struct pinned *pinned)
{
	return read_trees(fs, checkpoint, &(struct reader){ .pinned = pinned }, false);
}

int checkpoint_verify(struct cowfs *fs, const struct checkpoint *checkpoint,
		      checkpoint_pointer_fn *fn, void *arg)
{
	struct pinned pinned;
	int ret = read_trees(fs, checkpoint,
			     &(struct reader){ .pinned = &pinned, .fn = fn, .arg = arg }, true);

	pinned_destroy(&pinned);
	return ret;
}
