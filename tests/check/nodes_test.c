/* What a bad device does: lost nodes, superblocks and journal entries, and cuts during a repair. */
#include <stdlib.h>
#include <unistd.h>

#include "tests/check/inventory.h"
#include "tests/check/serviced.h"
#include "tests/check/tamper.h"
#include "tests/support/rng.h"

static inventory before;
static node_places nodes;
static struct sim_disk *sound;

static void remember(void)
{
	free(before.items);
	free(nodes.items);
	sim_disk_free(sound);
	before = inventory_take();
	nodes = close_and_list_nodes();
	sound = sim_disk_clone(disk);
}

static void start(void)
{
	patient_start();
	remember();
}

static void start_branched(void)
{
	patient_start_branched();
	remember();
}

static void start_serviced(void)
{
	patient_start_serviced();
	remember();
}

static void finish(void)
{
	free(before.items);
	free(nodes.items);
	sim_disk_free(sound);
	patient_finish();
}

TestSuite(nodes, .init = start, .fini = finish);

static void lose(const struct node_place *node)
{
	smash(node->pointer.copy[0].block * BLOCK_BYTES);
}

/* The nodes of a tree come root first, then in key order. */
static const struct node_place *first_node(enum tree_id tree, bool leaf)
{
	const struct node_place *node = nodes.items;

	while (node->tree != tree || (leaf && node->level))
		node++;
	return node;
}

static bool holds_files(const struct node_place *node)
{
	return !node->level && node->tree <= TREE_XATTRS;
}

static void assert_all_is_as_it_was(void)
{
	inventory after = inventory_take();

	assert_same_but(&before, &after, "");
	free(after.items);
}

static bool covers(const struct node_place *node, uint64_t inode)
{
	return inode >= node->min.inode && inode <= node->max.inode;
}

/* Whether the leaf had a key of the item, or of a directory above it. */
static bool could_hurt(const struct node_place *leaf, const struct item *item)
{
	char path[sizeof(item->path)];

	if (leaf->tree != TREE_DIRENTS)
		return covers(leaf, item->inode);
	memcpy(path, item->path, sizeof(path));
	for (char *slash; (slash = strrchr(path, '/'));) {
		*slash = '\0';

		const struct item *dir =
			item_at(&before, path) ?: item_at(&before, strchr(path, ':'));

		if (dir && covers(leaf, dir->inode))
			return true;
	}
	return false;
}

static bool is_named(const struct verdict *verdict, const struct item *item)
{
	return said(verdict, "damaged %s%s\n", item->path, strchr(item->path, '/') ? "" : "/");
}

/* Returns whether the item was hurt. */
static bool assess(const struct node_place *leaf, const struct item *old, const inventory *after,
		   const struct verdict *verdict)
{
	const struct item *in_place = item_at(after, old->path),
			  *new = item_of(after, old->attr.node);

	if (in_place && item_same(old, in_place))
		return false;
	cr_assert(could_hurt(leaf, old), "%s was not in the leaf:%s", old->path, verdict->log);
	cr_assert(new, "%s is gone:%s", old->path, verdict->log);
	if (leaf->tree == TREE_DIRENTS) {
		cr_assert(item_same(old, new), "%s", old->path);
		return true;
	}
	cr_assert(!assert_no_wrong_data(old, new) || leaf->tree == TREE_EXTENTS);
	cr_assert(is_named(verdict, old), "%s is not named:%s", old->path, verdict->log);
	return true;
}

static void lose_each_leaf_of(enum tree_id tree)
{
	unsigned hurt = 0;

	for (const struct node_place *leaf = nodes.items; leaf < nodes.items + nodes.count;
	     leaf++) {
		if (leaf->level || leaf->tree != tree)
			continue;
		patient_use(sim_disk_clone(sound));
		lose(leaf);

		const struct verdict *verdict = cure("lost_leaf", FSCK_DATA);

		patient_open(true);

		inventory after = inventory_take();

		for (size_t i = 0; i < before.count; i++)
			hurt += assess(leaf, &before.items[i], &after, verdict);
		free(after.items);
	}
	cr_assert_gt(hurt, 0);
}

Test(nodes, a_leaf_of_extents_costs_only_its_own_data)
{
	lose_each_leaf_of(TREE_EXTENTS);
}

Test(nodes, a_leaf_of_inodes_costs_no_data)
{
	lose_each_leaf_of(TREE_INODES);
}

Test(nodes, a_file_is_named_if_an_older_version_of_its_inode_shows_through)
{
	patient_open(false);
	for (uint32_t version = 0; version < 3; version++) {
		for (char name[] = "a"; name[0] < 'm'; name[0]++) {
			cowfs_node file = version ? node_at(name) : make(name, S_IFREG | 0644);
			struct cowfs_attr attr = { .mode = 0600 + version };

			cr_assert_eq(cowfs_setattr(fs, file, COWFS_SET_MODE, &attr), 0);
		}
		snapshot((char[]){ (char)('1' + version), 0 });
	}
	remember();
	lose_each_leaf_of(TREE_INODES);
}

Test(nodes, a_leaf_of_dirents_costs_only_names)
{
	lose_each_leaf_of(TREE_DIRENTS);
}

Test(nodes, a_leaf_of_xattrs_costs_only_attributes)
{
	lose_each_leaf_of(TREE_XATTRS);
}

static void lose_each_other_node(void)
{
	uint32_t trees = 0;

	for (const struct node_place *node = nodes.items; node < nodes.items + nodes.count;
	     node++) {
		if (holds_files(node))
			continue;
		patient_use(sim_disk_clone(sound));
		lose(node);
		cr_assert_not(said(cure(NULL, 0), "damaged"));
		assert_all_is_as_it_was();
		trees |= TREE_BIT(node->tree);
	}
	cr_assert_geq(bit_count(trees), 12);
}

Test(nodes, any_other_node_costs_nothing)
{
	lose_each_other_node();
}

TestSuite(branched, .init = start_branched, .fini = finish);

Test(branched, a_leaf_of_extents_costs_only_its_own_data)
{
	lose_each_leaf_of(TREE_EXTENTS);
}

Test(branched, a_leaf_of_inodes_costs_no_data)
{
	lose_each_leaf_of(TREE_INODES);
}

Test(branched, a_leaf_of_dirents_costs_only_names)
{
	lose_each_leaf_of(TREE_DIRENTS);
}

Test(branched, a_leaf_of_xattrs_costs_only_attributes)
{
	lose_each_leaf_of(TREE_XATTRS);
}

Test(branched, any_other_node_costs_nothing)
{
	patient_open(false);
	write_at("dir/small", 0, 1);
	remove_at("left");
	key_from(TREE_SWEEPS, POS_MIN);
	remember();
	lose_each_other_node();
}

TestSuite(serviced, .init = start_serviced, .fini = finish);

Test(serviced, a_leaf_of_extents_costs_only_its_own_data)
{
	lose_each_leaf_of(TREE_EXTENTS);
}

Test(serviced, a_leaf_of_inodes_costs_no_data)
{
	lose_each_leaf_of(TREE_INODES);
}

Test(serviced, any_other_node_costs_nothing)
{
	lose_each_other_node();
}

Test(nodes, a_huge_sparse_file_keeps_the_holes_that_never_held_data)
{
	char byte;

	patient_format(64 * MIB);
	make("vast", S_IFREG | 0644);
	write_at("vast", 100 * GIB, 1);
	resize("vast", 1000000 * GIB);
	remember();
	lose(nodes.items);
	cr_assert(said(cure("lost_leaf", 0), "damaged :/vast\n"));
	patient_open(true);
	cr_assert_eq(cowfs_read(fs, node_at("vast"), &byte, 1, 100 * GIB), -EIO);
	cr_assert_eq(cowfs_read(fs, node_at("vast"), &byte, 1, 50 * GIB), 1);
}

static ssize_t read_byte(const char *path, uint64_t offset)
{
	char byte;

	return cowfs_read(fs, node_at(path), &byte, 1, offset);
}

static bool scrub_finds_loss(void)
{
	struct cowfs_scrub_result result;

	cr_assert_eq(cowfs_scrub(fs, &(struct cowfs_scrub_options){ 0 }, &result), 0);
	return result.lost;
}

Test(nodes, a_huge_sparse_file_that_lost_its_backpointers_too_never_reads_zeros)
{
	patient_format(64 * MIB);
	make("vast", S_IFREG | 0644);
	write_at("vast", 100 * GIB, 1);
	resize("vast", 1000000 * GIB);
	snapshot("old");
	make("hollow", S_IFREG | 0644);
	resize("hollow", GIB);
	remember();
	lose(first_node(TREE_EXTENTS, true));
	lose(first_node(TREE_BACKPOINTERS, true));

	const struct verdict *verdict = cure("lost_leaf", 0);

	cr_assert(said(verdict, "damaged :/vast\n") && said(verdict, "damaged old:/vast\n"));
	patient_open(false);
	cr_assert_eq(read_byte("hollow", MIB), 1);
	cr_assert(scrub_finds_loss());
	cr_assert_eq(cowfs_fallocate(fs, node_at("vast"), 0, 100 * GIB, 1), -EIO);
	cr_assert_eq(read_byte("vast", 100 * GIB), -EIO);
	cr_assert_eq(cowfs_seek(fs, node_at("vast"), 100 * GIB, SEEK_DATA), 100 * GIB);
	write_at("vast", 100 * GIB, BLOCK_BYTES);
	cr_assert_eq(read_byte("vast", 100 * GIB), 1);
	resize("vast", 0);
	resize("vast", GIB);
	cr_assert_eq(read_byte("vast", MIB), 1);
	patient_close();
	assert_clean();
}

Test(nodes, a_file_that_lost_its_inode_and_some_extents_never_reads_zeros)
{
	patient_format(64 * MIB);
	make("file", S_IFREG | 0644);
	for (uint64_t window = 0; window < 30; window++)
		write_at("file", window * WINDOW_BYTES, BLOCK_BYTES);
	remember();
	lose(first_node(TREE_EXTENTS, true));
	lose(first_node(TREE_INODES, true));
	cure("lost_leaf", 0);
	patient_open(true);
	cr_assert_eq(read_byte("lost+found/#2-file", 0), -EIO);
	cr_assert_eq(read_byte("lost+found/#2-file", 29 * WINDOW_BYTES), 1);
}

static unsigned count_lines(const struct verdict *verdict, const char *start)
{
	unsigned count = 0;

	for (const char *at = verdict->log; (at = strstr(at, start)); at++)
		count++;
	return count;
}

Test(nodes, a_file_with_very_many_names_is_named_under_a_hundred)
{
	char name[16];

	patient_format(64 * MIB);
	make("file", S_IFREG | 0644);
	write_at("file", 0, BLOCK_BYTES);
	for (int i = 0; i < 120; i++) {
		snprintf(name, sizeof(name), "%d", i);
		cr_assert_eq(cowfs_link(fs, node_at("file"), COWFS_ROOT, name, NULL), 0);
	}
	remember();
	lose(first_node(TREE_EXTENTS, true));
	cr_assert_eq(count_lines(cure("lost_leaf", 0), "\ndamaged :/"), 100);
}

/* The leaf falls back to its last state but one, with no sign that it ever had another. */
static const struct verdict *cut_leaf_and_lose_root(enum tree_id tree, cowfs_node node)
{
	remember();

	const struct node_place *leaf = first_node(tree, true);

	while (leaf->level || !bpos_before(POS_LAST(node, 0), leaf->max))
		leaf++;
	cr_assert_gt(leaf->pointer.blocks, 1);
	smash((leaf->pointer.copy[0].block + leaf->pointer.blocks - 1) * BLOCK_BYTES);
	smash((leaf->pointer.copy[0].block + leaf->pointer.blocks) * BLOCK_BYTES);
	lose(first_node(tree, false));
	return cure("doubtful_leaf", 0);
}

Test(nodes, the_files_in_a_leaf_that_may_be_out_of_date_are_named)
{
	patient_open(false);

	cowfs_node file = node_at("young");

	cr_assert_eq(cowfs_setattr(fs, file, COWFS_SET_MODE, &(struct cowfs_attr){ .mode = 0600 }),
		     0);

	const struct verdict *verdict = cut_leaf_and_lose_root(TREE_INODES, file);
	inventory after = inventory_take();

	assert_same_but(&before, &after, "/young");
	cr_assert_eq(item_at(&after, ":/young")->attr.mode, S_IFREG | 0644);
	cr_assert(said(verdict, "damaged :/young\n") && !said(verdict, "damaged :/plain\n"));
	free(after.items);
}

Test(nodes, an_extent_that_a_doubtful_leaf_lacks_is_not_read_as_zeros)
{
	patient_open(false);
	write_at("young", 20 * BLOCK_BYTES, BLOCK_BYTES);
	cr_assert(
		said(cut_leaf_and_lose_root(TREE_EXTENTS, node_at("young")), "damaged :/young\n"));

	inventory after = inventory_take();

	assert_same_but(&before, &after, "/young");
	cr_assert(assert_no_wrong_data(item_at(&before, ":/young"), item_at(&after, ":/young")));
	free(after.items);
}

Test(nodes, any_number_of_lost_nodes_leaves_a_filesystem_that_works)
{
	struct rng rng = rng_for_test(1);

	for (uint64_t odds = 1; odds <= 12; odds++) {
		patient_use(sim_disk_clone(sound));
		lose(nodes.items);
		for (size_t i = 0; i < nodes.count; i++)
			if (rng_one_in(&rng, odds))
				lose(&nodes.items[i]);
		cure(NULL, 0);
		patient_open(false);
		free(inventory_take().items);
		make("afterwards", S_IFREG);
		cr_assert_eq(cowfs_snapshot_delete(fs, COWFS_ROOT, "old") ?:
				     cowfs_reclaim(fs, NULL, NULL),
			     0);
		patient_close();
		assert_clean();
	}
}

Test(nodes, each_copy_of_the_superblock_comes_back)
{
	struct super_layout layout = super_layout_for(sim_disk_stats(disk).size / BUCKET_BYTES);

	for (int copy = 0; copy < SUPER_COPIES; copy++) {
		smash(layout.offset[copy]);
		smash(layout.offset[(copy + 1) % SUPER_COPIES]);
		cr_assert_eq(cure("superblock", 0)->result.problems, 2);
		assert_all_is_as_it_was();
	}
}

/* Copies the filesystem onto the start of a larger disk, and destroys all but its last superblock.
 */
static void move_without_superblocks(struct sim_disk *larger)
{
	static uint8_t bucket[BUCKET_BYTES];
	static const uint8_t zeros[BUCKET_BYTES];
	uint64_t size = sim_disk_stats(disk).size;

	for (uint64_t at = 0; at < size; at += BUCKET_BYTES) {
		sim_disk_peek(disk, bucket, BUCKET_BYTES, at);
		if (at < 8 * MIB || memcmp(bucket, zeros, BUCKET_BYTES) != 0)
			sim_disk_poke(larger, at < 2 * BUCKET_BYTES ? zeros : bucket, BUCKET_BYTES,
				      at);
	}
	patient_use(larger);
}

static void start_small(uint64_t size)
{
	patient_format(size);
	make("file", S_IFREG | 0644);
	write_at("file", 0, 10000);
	remember();
}

Test(nodes, the_last_superblock_is_found_on_an_enlarged_device)
{
	start_small(64 * MIB + 3 * BUCKET_BYTES);
	move_without_superblocks(sim_disk_new(GIB));
	cr_assert_eq(cure("superblock", 0)->result.problems, 2);
	assert_all_is_as_it_was();

	start_small(64 * MIB);
	move_without_superblocks(sim_disk_new(1024 * GIB));
	cr_assert_eq(fsck(0)->result.problems, 2);
	cr_assert_lt(sim_disk_stats(disk).operations[SIM_READ], 20000);
}

Test(nodes, the_superblock_of_an_earlier_filesystem_does_not_stand_in)
{
	struct sim_disk *earlier = sim_disk_new(128 * MIB);
	struct device *device = sim_disk_open(earlier, false);

	start_small(64 * MIB);
	cr_assert_eq(fs_format_device(device, &(struct cowfs_format_options){ 0 }), 0);
	device_close(device);
	move_without_superblocks(earlier);

	struct sim_disk *hopeless = sim_disk_clone(disk);

	cure("superblock", 0);
	assert_all_is_as_it_was();
	patient_use(hopeless);
	smash(super_layout_for(64 * MIB / BUCKET_BYTES).offset[SUPER_COPIES - 1]);
	cr_assert_eq(fsck(FSCK_REPAIR)->error, -EMEDIUMTYPE);
}

/* Leaves changes that only the journal has, and returns where each of their entries starts. */
static void crash_with_journal(uint64_t entries[6])
{
	char path[] = "late0";

	patient_open(false);
	for (int i = 0; i < 6; i++, path[4]++) {
		const struct journal *journal = &fs->btree.journal;

		entries[i] = address_offset(journal->ring.offset) +
			journal->head % journal->ring.blocks * BLOCK_BYTES;
		make(path, S_IFREG | 0644);
		write_at(path, 0, 9000);
		write_at("young", (3 + (uint64_t)i) * BLOCK_BYTES, BLOCK_BYTES);
		cr_assert_eq(cowfs_sync(fs), 0);
	}
	free(before.items);
	before = inventory_take();
	patient_crash();
}

Test(nodes, a_damaged_journal_entry_costs_only_its_own_changes)
{
	uint64_t entries[6];

	crash_with_journal(entries);
	smash(entries[2]);
	cr_assert_eq(patient_try_open(true), -EUCLEAN);

	const struct verdict *verdict = cure("journal", FSCK_DATA);
	inventory after = inventory_take();

	assert_same_but(&before, &after, "/late2 /young");
	cr_assert_eq(assert_no_wrong_data(item_at(&before, ":/young"), item_at(&after, ":/young")),
		     1);
	cr_assert(said(verdict, "damaged :/young\n"));
	free(after.items);
}

Test(nodes, a_node_lost_in_a_crash_gets_the_journal_replayed_over_it)
{
	uint64_t entries[6];

	crash_with_journal(entries);
	sim_disk_free(sound);
	sound = sim_disk_clone(disk);
	for (const struct node_place *node = nodes.items; node < nodes.items + nodes.count;
	     node++) {
		if (holds_files(node) || node->tree == TREE_BACKPOINTERS ||
		    node->tree == TREE_CHANGES)
			continue;
		patient_use(sim_disk_clone(sound));
		lose(node);
		if (fsck(0)->result.problems) /* else opening it had moved that node */
			cure(NULL, 0);
		assert_all_is_as_it_was();
	}
}

struct cuts {
	struct rng rng;
	ARRAY(struct sim_disk *) disks;
};

static void cut_power(struct sim_disk *live, enum sim_op op, uint64_t offset, size_t length,
		      void *arg)
{
	struct cuts *cuts = arg;

	if (op == SIM_FLUSH || rng_one_in(&cuts->rng, 8))
		cr_assert_eq(
			array_push(&cuts->disks, sim_disk_power_cut(live, rng_next(&cuts->rng))),
			0);
}

static void assert_cuts_lose_no_more(uint64_t stream)
{
	struct cuts cuts = { .rng = rng_for_test(stream) };

	sim_disk_set_hook(disk, cut_power, &cuts);
	cure(NULL, 0);
	sim_disk_set_hook(disk, NULL, NULL);

	inventory whole = inventory_take();

	cr_assert_geq(cuts.disks.count, 10);
	for (size_t i = 0; i < cuts.disks.count; i++) {
		patient_use(cuts.disks.items[i]);

		const struct verdict *verdict = fsck(FSCK_REPAIR);

		cr_assert(!verdict->error && verdict->result.repaired == verdict->result.problems,
			  "cut %zu:%s", i, verdict->log);
		assert_clean();

		inventory again = inventory_take();

		cr_assert_eq(again.count, whole.count, "cut %zu", i);
		for (const struct item *item = whole.items; item < whole.items + whole.count;
		     item++) {
			const struct item *other = item_at(&again, item->path);

			cr_assert(
				other && item->xattrs == other->xattrs &&
					!memcmp(item->blocks, other->blocks, sizeof(item->blocks)),
				"cut %zu: %s", i, item->path);
		}
		free(again.items);
	}
	free(whole.items);
	free(cuts.disks.items);
}

Test(nodes, a_power_cut_while_leaves_are_replaced_loses_no_more)
{
	for (enum tree_id tree = TREE_EXTENTS; tree <= TREE_XATTRS; tree++)
		lose(first_node(tree, true));
	lose(first_node(TREE_ALLOC, true));
	assert_cuts_lose_no_more(2);
}

Test(nodes, a_power_cut_while_roots_are_rebuilt_loses_no_more)
{
	lose(first_node(TREE_EXTENTS, false));
	lose(first_node(TREE_INODES, false));
	lose(first_node(TREE_DIRENTS, true));
	lose(first_node(TREE_FREESPACE, false));
	assert_cuts_lose_no_more(3);
}

Test(nodes, a_power_cut_while_the_journal_is_mended_loses_no_more)
{
	uint64_t entries[6];

	crash_with_journal(entries);
	smash(entries[3]);
	assert_cuts_lose_no_more(4);
}

/* The repair frees buckets that are lower than any that was free, and would be taken first. */
Test(nodes, a_repair_spares_the_data_that_it_frees)
{
	patient_format(64 * MIB);
	make("file", S_IFREG);
	write_at("file", 0, 8 * WINDOW_BYTES);
	snapshot("lost");
	write_at("file", 0, 8 * WINDOW_BYTES);

	uint64_t offset =
		key_from(TREE_EXTENTS, POS(node_at("file"), extent_offset(0, 0, 64), OLD_ID))
			.extent.pointer.block *
		BLOCK_BYTES;
	uint8_t *data = malloc(2 * MIB), *later = malloc(2 * MIB);

	erase(key_from(TREE_SNAPSHOTS, VIEW_POS(0)));
	remember();
	sim_disk_peek(disk, data, 2 * MIB, offset);
	for (size_t i = 0; i < nodes.count; i++)
		if (nodes.items[i].tree >= TREE_CHANGES)
			lose(&nodes.items[i]);
	cure("leak", 0);
	sim_disk_peek(disk, later, 2 * MIB, offset);
	cr_assert_not(memcmp(data, later, 2 * MIB));
	free(data);
	free(later);
}
