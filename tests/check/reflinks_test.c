/* Damage to shared data and to what keeps track of it, and power cuts while a file is cloned. */
#include <stdlib.h>

#include "format/reflink.h"
#include "tests/check/inventory.h"
#include "tests/check/serviced.h"
#include "tests/check/tamper.h"

static inventory before, after;
static const struct verdict *verdict;

static const struct cowfs_new_file plain = { .mode = S_IFREG | 0644 };

/* In the patient, "twin" is a clone of "origin", and both have been changed since. */
static void start(void)
{
	patient_start();
	before = inventory_take();
}

static void finish(void)
{
	free(before.items);
	free(after.items);
	patient_finish();
}

TestSuite(reflinks, .init = start, .fini = finish);

static void cure_and_compare(const char *kind, unsigned flags, const char *exceptions)
{
	verdict = cure(kind, flags);
	free(after.items);
	after = inventory_take();
	assert_same_but(&before, &after, exceptions);
	cr_assert(*exceptions || !said(verdict, "damaged"), "%s", verdict->log);
	patient_open(false);
}

/* The shared extent that both files start with. */
static struct key_copy first_shared(void)
{
	struct key_copy reflink = key_of(TREE_EXTENTS, "twin");
	const struct reflink_value *value = (const void *)reflink.bytes;

	cr_assert_eq(reflink.type, KEY_REFLINK);
	return key_from(TREE_REFLINK, shared_pos(value->share, value->first, 1));
}

static struct key_copy with_first_count(struct key_copy key, uint32_t count)
{
	struct count_run *run =
		(void *)(key.bytes + extent_value_size(TAG_CRC32C, extent_blocks(key.pos)));

	run->count = count;
	return key;
}

/* Returns how many blocks of a file give EIO. It must have been named if there are any. */
static unsigned lost_in(const char *path)
{
	unsigned count = assert_no_wrong_data(item_at(&before, path), item_at(&after, path));

	cr_assert_eq(count > 0, said(verdict, "damaged %s\n", path), "%s:%s", path, verdict->log);
	return count;
}

static void assert_all_lost_some(void)
{
	static const char *const paths[] = { ":/origin", ":/twin", "old:/origin", "new:/twin" };

	for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
		cr_assert_gt(lost_in(paths[i]), 0, "%s", paths[i]);
}

Test(reflinks, counts_are_derived_again)
{
	for (uint32_t count = 0; count < 8; count += 7) {
		put_alone(with_first_count(first_shared(), count));
		cure_and_compare("reflink", 0, "");
	}
}

Test(reflinks, the_index_of_referrers_is_derived_again)
{
	struct key_copy key = key_from(TREE_REFERRERS, POS_MIN);

	erase(key);
	cure_and_compare("referrers", 0, "");
	key.bytes[0]++;
	put(&key);
	cure_and_compare("referrers", 0, "");
	key.pos.snapshot = 1000;
	put(&key);
	cure_and_compare("referrers", 0, "");
}

Test(reflinks, a_shared_extent_that_nothing_refers_to_goes)
{
	struct key_copy key = first_shared();

	key.pos.inode++;
	put_alone(key);
	cure_and_compare("reflink", 0, "");
}

Test(reflinks, a_shared_extent_gets_its_backpointer_back)
{
	uint64_t bucket = pointer_bucket(first_shared().extent.pointer);
	struct key_copy key = { .pos = backpointers_first(bucket) };

	while (try_key_from(TREE_BACKPOINTERS, key.pos, &key) &&
	       !bpos_before(backpointers_last(bucket), key.pos)) {
		if (((const struct backpointer_value *)key.bytes)->tree == TREE_REFLINK)
			erase(key);
		key.pos.offset++;
	}
	cure_and_compare("backpointers", 0, "");
}

Test(reflinks, a_reflink_to_nothing_gives_eio_before_and_after_the_repair)
{
	char byte;

	erase_alone(first_shared());
	cr_assert_eq(cowfs_read(fs, node_at("twin"), &byte, 1, 0), -EIO);
	cr_assert_eq(cowfs_copy_range(fs, node_at("twin"), 0, node_at("plain"), 0, MIB), -EIO);
	cr_assert_eq(cowfs_clone_file(fs, node_at("twin"), COWFS_ROOT, "x", &plain, NULL), -EIO);
	cure_and_compare("reflink", 0, "/origin /twin");
	assert_all_lost_some();
}

Test(reflinks, shared_extents_that_overlap_both_go)
{
	static const uint32_t counts[WINDOW_BLOCKS] = { [0 ... WINDOW_BLOCKS - 1] = 1 };
	struct key_copy key = first_shared(), other = key;

	other.pos = shared_pos(key.pos.inode, extent_first(key.pos) + 1, 1);
	other.size = shared_encode(other.pos, &key.extent, counts, other.bytes).size;
	put_alone(other);
	cure_and_compare("overlap", 0, "/origin /twin");
	assert_all_lost_some();
}

Test(reflinks, a_block_claimed_twice_goes_to_the_extent_whose_checksum_it_matches)
{
	struct key_copy shared = first_shared(), own = key_of(TREE_EXTENTS, "young");

	shared.extent.pointer.block = pointer_bucket(own.extent.pointer) * BUCKET_BLOCKS;
	shared.extent.pointer.generation = own.extent.pointer.generation + 1;
	put_alone(shared);
	cure_and_compare("pointer", 0, "/origin /twin");
	assert_all_lost_some();
}

Test(reflinks, a_chunk_that_loses_one_contested_block_frees_the_others)
{
	patient_close();
	patient_start_serviced();

	struct key_copy reflink = key_of(TREE_EXTENTS, "copy"), rival;
	uint64_t share = ((const struct reflink_value *)reflink.bytes)->share;
	struct pointer first = key_from(TREE_REFLINK, shared_pos(share, 0, 1)).extent.pointer;

	make("rival", S_IFREG | 0644);
	write_at("rival", 0, BLOCK_BYTES);
	rival = key_of(TREE_EXTENTS, "rival");
	rival.extent.pointer = first;
	put_alone(rival);
	patient_close();
	smash(first.block * BLOCK_BYTES);
	cr_assert(said(cure("pointer", 0), "damaged :/copy\n"));
}

Test(reflinks, a_bad_shared_block_is_lost_in_every_file_that_has_it)
{
	smash(first_shared().extent.pointer.block * BLOCK_BYTES);
	cure_and_compare("data", FSCK_DATA, "/origin /twin");
	assert_all_lost_some();
	cr_assert_eq(lost_in(":/twin"), 1);
}

Test(reflinks, a_leaf_that_lost_both_copies_costs_only_its_blocks)
{
	struct bpos pos = first_shared().pos;
	node_places nodes = close_and_list_nodes();

	for (const struct node_place *node = nodes.items; node < nodes.items + nodes.count; node++)
		if (node->tree == TREE_REFLINK && !node->level && !bpos_before(pos, node->min) &&
		    !bpos_before(node->max, pos))
			for (int copy = 0; copy < 2; copy++)
				smash(node->pointer.copy[copy].block * BLOCK_BYTES);
	free(nodes.items);
	cure_and_compare(NULL, 0, "/origin /twin");
	assert_all_lost_some();
}

typedef ARRAY(struct sim_disk *) disks;

static void cut_power(struct sim_disk *live, enum sim_op op, uint64_t offset, size_t length,
		      void *arg)
{
	disks *cuts = arg;

	if (op == SIM_FLUSH)
		cr_assert_eq(array_push(cuts, sim_disk_clone(live)), 0);
}

Test(reflinks, after_a_power_cut_a_clone_is_whole_or_gone)
{
	disks cuts = { 0 };
	size_t whole = 0, unfinished = 0;

	make("source", plain.mode);
	for (uint64_t block = 0; block < ITEM_BLOCKS; block += 2)
		write_at("source", block * BLOCK_BYTES, BLOCK_BYTES);
	cr_assert_eq(cowfs_sync(fs), 0);

	int64_t inodes = fs->btree.counters[COUNTER_INODES];

	sim_disk_set_hook(disk, cut_power, &cuts);
	/* So that each step has to close an epoch. */
	fs->btree.dirty_limit = 1;
	cr_assert_eq(cowfs_clone_file(fs, node_at("source"), COWFS_ROOT, "copy", &plain, NULL), 0);
	sim_disk_set_hook(disk, NULL, NULL);
	patient_close();
	for (size_t i = 0; i < cuts.count; i++) {
		patient_use(cuts.items[i]);
		assert_clean();
		patient_open(true);

		bool begun = fs->btree.counters[COUNTER_INODES] > inodes;

		patient_close();
		patient_open(false);
		free(after.items);
		after = inventory_take();

		const struct item *copy = item_at(&after, ":/copy");

		cr_assert_eq(fs->btree.counters[COUNTER_INODES], inodes + !!copy);
		cr_assert(!copy ||
			  !memcmp(copy->blocks, item_at(&after, ":/source")->blocks,
				  sizeof(copy->blocks)));
		whole += !!copy;
		unfinished += begun && !copy;
		patient_close();
	}
	cr_assert(whole && unfinished, "%zu whole, %zu unfinished", whole, unfinished);
	free(cuts.items);
}
