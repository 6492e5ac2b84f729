/* After a salvage each key is as it was last written, or lies in a range reported as lost. */
#include "btree/salvage.h"

#include <criterion/criterion.h>
#include <errno.h>

#include "btree/descend.h"
#include "btree/walk.h"
#include "format/space.h"
#include "tests/btree/audit.h"
#include "tests/support/quiet_log.h"

enum {
	KEYS = 400,
	RANGES_MAX = 512,
};

static struct rig *rig;
static uint64_t expected[KEYS]; /* the value at NTH(i) of BLOB_TREE, or 0 for no key */

static struct {
	size_t problems, doubts, buckets, ranges;
	struct bpos first[RANGES_MAX], last[RANGES_MAX]; /* lost from BLOB_TREE */
	uint64_t reads;
} heard;

static void hear_problem(void *arg, const char *kind, const char *message)
{
	cr_assert(!strstr(message, "run cowfs"), "%s", message);
	heard.problems++;
}

static void hear_doubted(void *arg, enum tree_id tree, struct bpos first, struct bpos last)
{
	heard.doubts++;
}

static void hear_lost(void *arg, enum tree_id tree, struct bpos first, struct bpos last)
{
	cr_assert_lt(heard.ranges, RANGES_MAX);
	heard.first[heard.ranges] = first;
	heard.last[heard.ranges] = last;
	heard.ranges += tree == BLOB_TREE;
}

static void hear_bucket(void *arg, struct pointer bucket)
{
	heard.buckets++;
}

static int salvage(struct rig *opening)
{
	uint64_t reads = sim_disk_stats(rig->disk).operations[SIM_READ];
	int ret = btree_salvage(&opening->btree,
				&(struct salvage_report){ hear_problem, hear_lost, hear_doubted,
							  hear_bucket, NULL });

	heard.reads = sim_disk_stats(rig->disk).operations[SIM_READ] - reads;
	return ret;
}

static int note_buckets(void *arg, struct node *node)
{
	for (unsigned i = 0; i < node->pointer.copies; i++)
		((struct pointer *)arg)[pointer_bucket(node->pointer.copy[i])] =
			node->pointer.copy[i];
	return 0;
}

/* Makes the alloc tree agree with the nodes, as fsck does. */
static int mend_alloc(struct rig *opening)
{
	static struct pointer used[RIG_BUCKETS];
	struct btree *btree = &opening->btree;

	memset(used, 0, sizeof(used));
	for (int tree = 0; tree < TREE_COUNT; tree++)
		REQUIRE_OK(btree_walk_nodes(btree, tree, note_buckets, used));
	for (size_t i = 0; i < btree->given_up.count; i++)
		used[pointer_bucket(btree->given_up.items[i].bucket)] =
			btree->given_up.items[i].bucket;
	for (uint64_t bucket = 0; bucket < RIG_BUCKETS; bucket++) {
		struct alloc_value alloc = { used[bucket].generation, BUCKET_NODE,
					     .live = BUCKET_BLOCKS };
		struct bpos pos = POS(0, bucket, 0);
		uint64_t recorded;

		REQUIRE_OK(rig_get_number(opening, TREE_ALLOC, pos, &recorded));
		if (used[bucket].block && (!recorded || (uint32_t)recorded != alloc.generation))
			REQUIRE_OK(rig_put(opening, TREE_ALLOC, &BKEY(pos, KEY_ALLOC, &alloc)));
		else if (recorded && !used[bucket].block)
			REQUIRE_OK(rig_delete(opening, TREE_ALLOC, pos));
	}
	btree->counters[COUNTER_NODE_BUCKETS] = (int64_t)count_keys(opening, TREE_ALLOC);
	return 0;
}

static void set(uint64_t at, uint64_t value)
{
	expected[at] = value;
	REQUIRE_OK(value ? rig_put(rig, BLOB_TREE, &BKEY(NTH(at), KEY_BLOB, &value)) :
			   rig_delete(rig, BLOB_TREE, NTH(at)));
}

/* Leaves appended bsets, and older versions of leaves in free buckets. */
static void churn(struct rng *rng, int epochs)
{
	while (epochs--) {
		for (int i = 0; i < 150; i++) {
			uint64_t at = rng_below(rng, KEYS);

			set(at, rng_one_in(rng, 3) ? 0 : rng_next(rng) | 1);
		}
		REQUIRE_OK(btree_close_epoch(&rig->btree));
	}
}

static void start(void)
{
	quiet_log_start();
	rig = rig_new((struct rig_config){
		.tuning = { .node_keys = 12, .node_blocks = 4, .no_threads = true },
		.cache_bytes = 64 * KIB });
	for (uint64_t at = 0; at < KEYS; at++)
		set(at, at + 1);
	rig_reopen(rig);
}

static void finish(void)
{
	rig_free(rig);
}

TestSuite(salvage, .init = start, .fini = finish, .timeout = 300);

struct place {
	struct node_pointer pointer;
	struct bpos max;
};

static struct place find(enum tree_id tree, uint64_t at, unsigned level)
{
	struct node *node;

	REQUIRE_OK(btree_descend(&rig->btree, tree, NTH(at), level, &node));

	struct place place = { node->pointer, node->max };

	node_put(&rig->btree.cache, node);
	return place;
}

/* It is where the last epoch left it, so this must follow the last that is closed. */
static struct place root_of(enum tree_id tree)
{
	return find(tree, 0, NODE_LEVEL_MAX);
}

/* Shuts down, and opens without writing so that nodes can be looked for. */
static void settle_down(void)
{
	rig_close(rig);
	REQUIRE_OK(rig_open(rig, false));
}

static void smash(struct pointer bucket, size_t offset)
{
	sim_disk_poke(rig->disk, "smashed", 7, bucket.block * BLOCK_BYTES + offset);
}

static void destroy(struct place place)
{
	for (unsigned i = 0; i < place.pointer.copies; i++)
		smash(place.pointer.copy[i], 0);
}

static void copy_bucket(uint64_t from, uint64_t to)
{
	static uint8_t bytes[BUCKET_BYTES];

	sim_disk_peek(rig->disk, bytes, BUCKET_BYTES, from * BUCKET_BYTES);
	sim_disk_poke(rig->disk, bytes, BUCKET_BYTES, to * BUCKET_BYTES);
}

static int open_with_salvage(bool writable)
{
	rig_drop(rig);
	memset(&heard, 0, sizeof(heard));
	rig->before_replay = salvage;
	rig->after_replay = mend_alloc;

	int ret = rig_open(rig, writable);

	rig->before_replay = rig->after_replay = NULL;
	return ret;
}

static void forget_what_was_lost(void)
{
	for (size_t i = 0; i < heard.ranges; i++)
		for (uint64_t at = 0; at < KEYS; at++)
			if (!bpos_before(NTH(at), heard.first[i]) &&
			    !bpos_before(heard.last[i], NTH(at)))
				expected[at] = 0;
}

static void compare_keys(void)
{
	for (uint64_t at = 0; at < KEYS; at++) {
		uint64_t value;

		REQUIRE_OK(rig_get_number(rig, BLOB_TREE, NTH(at), &value));
		REQUIRE(value == expected[at]);
	}
}

/* Repairs, and requires that a second salvage finds nothing. `heard` is of the first. */
static void repair(void)
{
	REQUIRE_OK(open_with_salvage(true));
	forget_what_was_lost();
	compare_keys();
	audit_all(rig);
	rig_close(rig);

	__auto_type first = heard;

	REQUIRE_OK(open_with_salvage(true));
	REQUIRE(!heard.problems);
	compare_keys();
	heard = first;
}

static void expect_lost_only(struct place leaf)
{
	cr_assert_eq(heard.ranges, 1);
	cr_assert(bpos_equal(heard.first[0], leaf.pointer.min));
	cr_assert(bpos_equal(heard.last[0], leaf.max));
}

Test(salvage, sound_trees_cost_one_read_of_each_node)
{
	settle_down();
	REQUIRE_OK(open_with_salvage(false));
	cr_assert_eq(heard.problems, 0);
	cr_assert_eq(heard.buckets, count_keys(rig, TREE_ALLOC));
	cr_assert_eq(heard.reads, heard.buckets);
}

Test(salvage, a_lost_leaf_costs_only_its_range)
{
	settle_down();

	struct place leaf = find(BLOB_TREE, 200, 0);

	destroy(leaf);
	repair();
	cr_assert_eq(heard.problems, 1);
	expect_lost_only(leaf);
}

Test(salvage, a_lost_root_costs_nothing_and_empty_space_is_not_read)
{
	struct rng rng = rng_for_test(0);

	churn(&rng, 10);
	settle_down();
	destroy(root_of(BLOB_TREE));
	repair();
	cr_assert_eq(heard.problems, 1);
	cr_assert_eq(heard.ranges, 0);
	cr_assert_lt(heard.reads, 4 * heard.buckets);
}

Test(salvage, a_lost_root_that_is_a_leaf_leaves_an_empty_tree)
{
	rig_fill(rig, OTHER_TREE, 0, 3);
	settle_down();
	destroy(root_of(OTHER_TREE));
	repair();
	cr_assert_eq(count_keys(rig, OTHER_TREE), 0);
}

Test(salvage, an_older_version_never_stands_in_for_a_lost_leaf)
{
	copy_bucket(pointer_bucket(find(BLOB_TREE, 200, 0).pointer.copy[0]), RIG_BUCKETS - 1);
	set(200, 7);
	settle_down();

	struct place leaf = find(BLOB_TREE, 200, 0);

	destroy(find(BLOB_TREE, 200, 1));
	destroy(leaf);
	repair();
	expect_lost_only(leaf);
}

/* Returns a leaf that has lost its parent, and whose second block sets key 200. */
static struct place orphan_with_two_bsets(void)
{
	set(200, 7);
	settle_down();

	struct place leaf = find(BLOB_TREE, 200, 0);

	cr_assert_eq(leaf.pointer.blocks, 2);
	destroy(find(BLOB_TREE, 200, 1));
	return leaf;
}

static void wipe(struct place leaf, unsigned block)
{
	static const uint8_t zeros[BLOCK_BYTES];

	sim_disk_poke(rig->disk, zeros, BLOCK_BYTES,
		      (leaf.pointer.copy[0].block + block) * BLOCK_BYTES);
}

Test(salvage, an_orphan_whose_last_bset_is_damaged_is_lost_not_rolled_back)
{
	struct place leaf = orphan_with_two_bsets();

	smash(leaf.pointer.copy[0], BLOCK_BYTES + sizeof(struct bset_header));
	wipe(leaf, 2);
	repair();
	expect_lost_only(leaf);
}

Test(salvage, an_orphan_whose_last_bset_left_only_its_end_mark_is_lost)
{
	struct place leaf = orphan_with_two_bsets();

	wipe(leaf, 1);
	repair();
	expect_lost_only(leaf);
}

Test(salvage, an_orphan_whose_last_bset_left_no_trace_is_doubted)
{
	struct place leaf = orphan_with_two_bsets();

	wipe(leaf, 1);
	wipe(leaf, 2);
	expected[200] = 201;
	repair();
	cr_assert(heard.doubts == 1 && !heard.ranges);
}

Test(salvage, a_bad_copy_is_rewritten_whether_or_not_its_tree_is_rebuilt)
{
	rig_fill(rig, TREE_SNAPSHOTS, 0, 40);
	rig_fill(rig, TREE_SUBVOLUMES, 0, 40);
	settle_down();

	struct place root = root_of(TREE_SUBVOLUMES), leaf = find(TREE_SUBVOLUMES, 0, 0);

	smash(find(TREE_SNAPSHOTS, 0, 0).pointer.copy[1], 0);
	smash(root_of(TREE_SNAPSHOTS).pointer.copy[0], 0);
	smash(leaf.pointer.copy[0], sizeof(struct node_header));
	destroy(root);
	repair();
	cr_assert_eq(heard.problems, 3);
	cr_assert_eq(count_keys(rig, TREE_SNAPSHOTS), 40);
	cr_assert_eq(count_keys(rig, TREE_SUBVOLUMES), 40);
	cr_assert_eq(find(TREE_SUBVOLUMES, 0, 0).pointer.copies, 2);
}

Test(salvage, with_no_record_of_space_the_newest_leaves_win_but_are_doubted)
{
	struct rng rng = rng_for_test(0);

	churn(&rng, 10);
	settle_down();
	destroy(root_of(BLOB_TREE));
	destroy(root_of(TREE_ALLOC));
	repair();
	cr_assert_eq(heard.ranges, 0);
	cr_assert_gt(heard.doubts, 0);
}

Test(salvage, without_the_alloc_tree_free_space_and_data_are_still_passed_over)
{
	enum {
		USED_GROUPS = 4,
		DATA_BUCKET = USED_GROUPS * GROUP_BUCKETS - 1
	};
	uint64_t groups = RIG_BUCKETS / GROUP_BUCKETS, run = groups - USED_GROUPS;

	REQUIRE_OK(rig_put(rig, TREE_FREESPACE, &BKEY(POS(0, groups - 1, 0), KEY_FREE_RUN, &run)));
	REQUIRE_OK(rig_put(rig, TREE_BACKPOINTERS,
			   &BKEY_EMPTY(POS(0, DATA_BUCKET * BUCKET_BLOCKS, 0), KEY_BACKPOINTER)));
	settle_down();

	struct place leaf = find(BLOB_TREE, 200, 0);

	copy_bucket(pointer_bucket(leaf.pointer.copy[0]), DATA_BUCKET);
	copy_bucket(DATA_BUCKET, DATA_BUCKET + 1);
	destroy(leaf);
	destroy(root_of(BLOB_TREE));
	destroy(root_of(TREE_ALLOC));
	repair();
	expect_lost_only(leaf);
	cr_assert_eq(heard.doubts, 0);
	cr_assert_lt(heard.reads, 2 * USED_GROUPS * GROUP_BUCKETS);
}

/* Keeps the disk as it is just before an epoch's record follows its nodes. */
static void catch_unfinished_epoch(struct sim_disk *disk, enum sim_op op, uint64_t offset,
				   size_t length, void *arg)
{
	static bool wrote_node;
	struct sim_disk **caught = arg;
	bool is_node = offset >= rig->btree.options.ring.blocks * BLOCK_BYTES;

	if (op != SIM_WRITE)
		return;
	if (wrote_node && !is_node && !*caught)
		*caught = sim_disk_clone(disk);
	wrote_node = is_node;
}

static void crash_in_an_epoch(void)
{
	struct sim_disk *caught = NULL;

	sim_disk_set_hook(rig->disk, catch_unfinished_epoch, &caught);
	REQUIRE_OK(btree_close_epoch(&rig->btree));
	cr_assert(caught);
	rig_drop(rig);
	sim_disk_free(rig->disk);
	rig->disk = caught;
}

static int compare_before_replay(struct rig *opening)
{
	REQUIRE_OK(salvage(opening));
	compare_keys();
	return 0;
}

Test(salvage, what_an_unfinished_epoch_wrote_is_left_to_replay)
{
	struct place root = root_of(BLOB_TREE);
	uint64_t value = 7;

	REQUIRE_OK(rig_put(rig, BLOB_TREE, &BKEY(NTH(200), KEY_BLOB, &value)));
	crash_in_an_epoch();
	destroy(root);
	rig->before_replay = compare_before_replay;
	REQUIRE_OK(rig_open(rig, false));
	expected[200] = value;
	repair();
	cr_assert_eq(heard.ranges + heard.doubts, 0);
}

Test(salvage, what_an_unfinished_epoch_wrote_does_not_come_back_later)
{
	uint8_t appended[BLOCK_BYTES];

	set(200, 0);
	rig_reopen(rig);

	struct node_pointer leaf = find(BLOB_TREE, 200, 0).pointer;
	uint64_t end = (leaf.copy[0].block + leaf.blocks) * BLOCK_BYTES;

	/* As if the key were deleted again while the epoch that holds it was being written. */
	set(200, 7);
	REQUIRE_OK(journal_flush(&rig->btree.journal));

	struct rig *twin = rig_for_disk(rig, sim_disk_clone(rig->disk));

	REQUIRE_OK(rig_open(twin, true));
	sim_disk_peek(twin->disk, appended, BLOCK_BYTES, end);
	rig_free(twin);
	set(200, 0);
	REQUIRE_OK(journal_flush(&rig->btree.journal));
	rig_drop(rig);
	sim_disk_poke(rig->disk, appended, BLOCK_BYTES, end);

	REQUIRE_OK(rig_open(rig, true));
	settle_down();
	destroy(root_of(BLOB_TREE));
	repair();
	cr_assert_eq(heard.ranges, 0);
}

struct victims {
	struct rng *rng;
	struct place places[RIG_BUCKETS];
	size_t count, leaves;
};

static int choose_victim(void *arg, struct node *node)
{
	struct victims *victims = arg;

	if (rng_one_in(victims->rng, node->level ? 4 : 20)) {
		victims->places[victims->count++] = (struct place){ node->pointer, node->max };
		victims->leaves += !node->level;
	}
	return 0;
}

Test(salvage, random_damage_again_and_again_costs_only_the_leaves_that_it_hit)
{
	static struct victims victims;
	struct rng rng = rng_for_test(0);

	for (int round = 0; round < 12; round++) {
		churn(&rng, 3);
		settle_down();
		victims.rng = &rng;
		victims.count = victims.leaves = 0;
		REQUIRE_OK(btree_walk_nodes(&rig->btree, BLOB_TREE, choose_victim, &victims));
		for (size_t i = 0; i < victims.count; i++)
			destroy(victims.places[i]);
		repair();
		REQUIRE(heard.ranges <= victims.leaves && !heard.ranges == !victims.leaves);
	}
}

static int salvage_short_of_memory(struct rig *opening)
{
	static long successes;

	memory_fail_after(successes++);

	int ret = salvage(opening);

	REQUIRE(ret == (memory_failure_pending() ? 0 : -ENOMEM));
	memory_fail_after(-1);
	return ret;
}

Test(salvage, running_out_of_memory_is_never_taken_for_damage)
{
	for (uint64_t at = 40; at < KEYS; at++)
		set(at, 0);
	settle_down();
	destroy(root_of(BLOB_TREE));
	rig->before_replay = salvage_short_of_memory;
	do
		rig_drop(rig);
	while (rig_open(rig, false));
	cr_assert_eq(heard.ranges, 0);
	compare_keys();
}
