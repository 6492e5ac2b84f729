#include <linux/falloc.h>
#include <unistd.h>

#include "libcow/data/mover.h"
#include "libcow/data/reflink_tally.h"
#include "libcow/fs/pending.h"
#include "tests/libcow/fixture.h"
#include "tests/support/rng.h"

TestSuite(reflink, .init = fixture_start, .fini = fixture_finish);

#define PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)
#define ALL UINT64_MAX

static const struct cowfs_new_file plain = { .mode = S_IFREG | 0644 };

static cowfs_node file(const char *name)
{
	return make(COWFS_ROOT, name, plain.mode);
}

static uint64_t data_bytes(void)
{
	cr_assert_eq(cowfs_reclaim(fs, NULL, NULL), 0);
	return (uint64_t)fs->btree.counters[COUNTER_DATA_BLOCKS] * BLOCK_BYTES;
}

/* Each block differs from its neighbours. */
static cowfs_node striped(const char *name, uint64_t size)
{
	cowfs_node node = file(name);

	for (uint64_t at = 0; at < size; at += BLOCK_BYTES)
		fill(node, at, MIN(BLOCK_BYTES, size - at), (uint8_t)(at / BLOCK_BYTES % 251 + 1));
	return node;
}

static bool has_stripes(cowfs_node node, uint64_t at, uint64_t end)
{
	for (; at < end; at += BLOCK_BYTES)
		if (!holds(node, at, MIN(BLOCK_BYTES, end - at),
			   (uint8_t)(at / BLOCK_BYTES % 251 + 1)))
			return false;
	return true;
}

static cowfs_node clone_of(cowfs_node from, const char *name)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_clone_file(fs, from, COWFS_ROOT, name, &plain, &attr), 0);
	return attr.node;
}

static void remove_file(const char *name)
{
	cr_assert_eq(cowfs_unlink(fs, COWFS_ROOT, name), 0);
}

/* A file as the snapshot "s" has it. */
static cowfs_node in_snapshot(const char *name)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_snapshot_lookup(fs, COWFS_ROOT, "s", &attr), 0);
	cr_assert_eq(cowfs_lookup(fs, attr.node, name, &attr), 0);
	return attr.node;
}

static void assert_nothing_is_left(void)
{
	cr_assert_eq(data_bytes(), 0);
	cr_assert_eq(count_keys(TREE_REFLINK), 0);
	cr_assert_eq(count_keys(TREE_REFERRERS), 0);
	cr_assert_eq(count_keys(TREE_BACKPOINTERS), 0);
	fixture_check();
}

Test(reflink, a_copy_takes_no_blocks_and_outlives_its_source)
{
	cowfs_node a = striped("a", 3 * MIB + 100), b = file("b");

	cr_assert_eq(cowfs_copy_range(fs, a, 0, b, 0, ALL), 3 * MIB + 100);
	cr_assert_eq(data_bytes(), 3 * MIB + BLOCK_BYTES);
	cr_assert_eq(attr_of(b).blocks, attr_of(a).blocks);
	fixture_check();
	remove_file("a");
	cr_assert(has_stripes(b, 0, 3 * MIB + 100));
	remove_file("b");
	assert_nothing_is_left();
}

Test(reflink, a_block_is_freed_exactly_when_its_last_reference_goes)
{
	cowfs_node a = striped("a", MIB), b = clone_of(a, "b");

	cr_assert_eq(cowfs_fallocate(fs, a, PUNCH, 10 * BLOCK_BYTES, 20 * BLOCK_BYTES), 0);
	cr_assert_eq(data_bytes(), MIB);
	cr_assert_eq(cowfs_fallocate(fs, b, PUNCH, 25 * BLOCK_BYTES, 20 * BLOCK_BYTES), 0);
	cr_assert_eq(data_bytes(), MIB - 5 * BLOCK_BYTES);
	fill(b, 10 * BLOCK_BYTES, BLOCK_BYTES, 0xff);
	cr_assert_eq(data_bytes(), MIB - 5 * BLOCK_BYTES);
	fill(b, 0, BLOCK_BYTES, 0xff);
	cr_assert_eq(data_bytes(), MIB - 4 * BLOCK_BYTES);
	cr_assert(has_stripes(a, 0, 10 * BLOCK_BYTES));
	cr_assert(has_stripes(a, 30 * BLOCK_BYTES, MIB));
	cr_assert(has_stripes(b, 11 * BLOCK_BYTES, 25 * BLOCK_BYTES));
	fixture_check();
}

Test(reflink, sharing_out_of_a_snapshot_changes_no_view)
{
	cowfs_node a = striped("a", MIB);

	cr_assert_eq(cowfs_snapshot_create(fs, COWFS_ROOT, "s", NULL), 0);

	cowfs_node old = in_snapshot("a");
	struct cowfs_attr before = attr_of(old);

	fill(a, BLOCK_BYTES, BLOCK_BYTES, 0xff);

	cowfs_node b = clone_of(old, "b");
	struct cowfs_attr after = attr_of(old);

	cr_assert(!memcmp(&before.ctime, &after.ctime, sizeof(before.ctime)));
	cr_assert_eq(data_bytes(), MIB + BLOCK_BYTES);
	cr_assert(has_stripes(old, 0, MIB) && has_stripes(a, 2 * BLOCK_BYTES, MIB));
	cr_assert(holds(a, BLOCK_BYTES, BLOCK_BYTES, 0xff));
	cr_assert_eq(cowfs_copy_range(fs, b, 0, old, 0, ALL), -EROFS);
	fixture_check();

	remove_file("a");
	cr_assert_eq(cowfs_snapshot_delete(fs, COWFS_ROOT, "s"), 0);
	cr_assert_eq(data_bytes(), MIB);
	cr_assert(has_stripes(b, 0, MIB));
	cr_assert_eq(cowfs_copy_range(fs, old, 0, b, 0, ALL), -ESTALE);
	remove_file("b");
	assert_nothing_is_left();
}

static cowfs_node child(cowfs_node dir, const char *name)
{
	struct cowfs_attr attr;

	cr_assert_eq(cowfs_lookup(fs, dir, name, &attr), 0);
	return attr.node;
}

Test(reflink, blocks_are_shared_across_subvolumes_and_outlive_them)
{
	const struct cowfs_new_file directory = { .mode = S_IFDIR | 0755 };
	cowfs_node a = striped("a", MIB);
	struct cowfs_attr volume, fork;

	cr_assert_eq(cowfs_subvolume_create(fs, COWFS_ROOT, "volume", &directory, &volume), 0);
	cr_assert_eq(cowfs_clone_file(fs, a, volume.node, "b", &plain, NULL), 0);
	fill(child(volume.node, "b"), MIB, MIB, 9);
	cr_assert_eq(cowfs_clone(fs, volume.node, COWFS_ROOT, "fork", &fork), 0);

	cowfs_node forked = child(fork.node, "b"), c = clone_of(forked, "c");

	/* The same inode, in two views. */
	cr_assert_eq(cowfs_copy_range(fs, child(volume.node, "b"), MIB, forked, BLOCK_BYTES, ALL),
		     MIB);
	cr_assert(holds(forked, BLOCK_BYTES, 2 * MIB - BLOCK_BYTES, 9));
	cr_assert(has_stripes(child(volume.node, "b"), 0, MIB));
	cr_assert_eq(data_bytes(), 2 * MIB);
	fixture_check();

	remove_file("a");
	cr_assert_eq(cowfs_subvolume_delete(fs, volume.node, COWFS_DELETE_CONTENTS), 0);
	cr_assert_eq(cowfs_subvolume_delete(fs, fork.node, COWFS_DELETE_CONTENTS), 0);
	cr_assert_eq(data_bytes(), 2 * MIB);
	cr_assert(has_stripes(c, 0, MIB) && holds(c, MIB, MIB, 9));
	remove_file("c");
	assert_nothing_is_left();
}

Test(reflink, a_snapshot_is_said_to_free_exactly_the_shared_blocks_that_it_does)
{
	cowfs_node a = striped("a", MIB);
	struct cowfs_snapshot snapshot;
	struct cowfs_space frees;

	clone_of(a, "b");
	cr_assert_eq(cowfs_snapshot_create(fs, COWFS_ROOT, "s", &snapshot), 0);
	cr_assert_eq(resize(clone_of(a, "kept"), 10 * BLOCK_BYTES), 0);
	remove_file("a");
	remove_file("b");
	/* This one's references are garbage, but still there. */
	clone_of(in_snapshot("a"), "garbage");
	cr_assert_eq(cowfs_snapshot_create(fs, COWFS_ROOT, "gone", NULL), 0);
	remove_file("garbage");
	cr_assert_eq(cowfs_snapshot_delete(fs, COWFS_ROOT, "gone"), 0);
	cr_assert_eq(cowfs_snapshot_frees(fs, &snapshot.root, 1, NULL, NULL, &frees), 0);
	cr_assert_eq(frees.data, MIB - 10 * BLOCK_BYTES);
	cr_assert_eq(data_bytes(), MIB);
	cr_assert_eq(cowfs_snapshot_delete(fs, COWFS_ROOT, "s"), 0);
	cr_assert_eq(data_bytes(), MIB - frees.data);
}

Test(reflink, holes_stay_holes_at_any_offset_and_cost_no_time)
{
	const uint64_t far = UINT64_C(1) << 60;
	cowfs_node a = file("a");

	fill(a, far, BLOCK_BYTES, 1);
	cr_assert_eq(resize(a, 2 * far), 0);
	for (uint64_t shift = 0; shift < 2; shift++) {
		cowfs_node b = striped(shift ? "shifted" : "aligned", MIB);

		cr_assert_eq(cowfs_copy_range(fs, a, 0, b, shift, ALL), 2 * far);
		cr_assert_eq(attr_of(b).size, 2 * far + shift);
		cr_assert_leq(attr_of(b).blocks * 512, (1 + 3 * shift) * BLOCK_BYTES);
		cr_assert(holds(b, shift, MIB, 0) && holds(b, far + shift, BLOCK_BYTES, 1));
	}
	fixture_check();
}

Test(reflink, what_lay_beyond_the_end_of_a_shared_last_block_never_shows)
{
	cowfs_node a = file("a");

	fill(a, 0, 2 * BLOCK_BYTES, 7);
	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_eq(resize(a, BLOCK_BYTES + 10), 0);

	cowfs_node b = clone_of(a, "b");

	cr_assert_eq(cowfs_copy_range(fs, a, 0, b, MIB, ALL), BLOCK_BYTES + 10);
	cr_assert_eq(resize(b, 2 * MIB), 0);
	cr_assert(holds(b, BLOCK_BYTES + 10, BLOCK_BYTES, 0));
	cr_assert(holds(b, MIB + BLOCK_BYTES + 10, BLOCK_BYTES, 0));
}

Test(reflink, bad_requests_change_nothing)
{
	cowfs_node a = striped("a", MIB), b = file("b");
	cowfs_node fifo = make(COWFS_ROOT, "fifo", S_IFIFO | 0644);
	struct cowfs_attr attr = { .flags = COWFS_IMMUTABLE };

	cr_assert_eq(cowfs_copy_range(fs, a, 0, a, BLOCK_BYTES, 2 * BLOCK_BYTES), -EINVAL);
	cr_assert_eq(cowfs_copy_range(fs, COWFS_ROOT, 0, b, 0, 1), -EISDIR);
	cr_assert_eq(cowfs_copy_range(fs, a, 0, fifo, 0, 1), -EINVAL);
	cr_assert_eq(cowfs_copy_range(fs, a, 0, b, FILE_SIZE_MAX, 1), -EFBIG);
	cr_assert_eq(cowfs_copy_range(fs, a, ALL, b, ALL, ALL), 0);
	cr_assert_eq(cowfs_clone_file(fs, a, COWFS_ROOT, "b", &plain, NULL), -EEXIST);
	cr_assert_eq(cowfs_clone_file(fs, a, COWFS_ROOT, "x/y", &plain, NULL), -EINVAL);
	cr_assert_eq(cowfs_clone_file(fs, a, b, "c", &plain, NULL), -ENOTDIR);
	cr_assert_eq(cowfs_clone_file(fs, COWFS_ROOT, COWFS_ROOT, "c", &plain, NULL), -EISDIR);
	cr_assert_eq(cowfs_setattr(fs, b, COWFS_SET_FLAGS, &attr), 0);
	cr_assert_eq(cowfs_copy_range(fs, a, 0, b, 0, MIB), -EPERM);
	cr_assert_eq(attr_of(b).size, 0);
	cr_assert_eq(count_keys(TREE_INODES), 4);
	cr_assert_eq(count_keys(TREE_REFLINK), 0);
	fixture_check();
}

static int note_bucket(void *arg, const struct bkey *key)
{
	uint64_t *buckets = arg;

	if (((const struct alloc_value *)key->value)->kind == BUCKET_DATA &&
	    !allocator_is_open(&fs->allocator, key->pos.offset))
		buckets[++buckets[0]] = key->pos.offset;
	return buckets[0] == MOVER_BUCKETS_MAX;
}

/* Returns how many buckets it emptied. */
static uint64_t move_everything(void)
{
	uint64_t buckets[1 + MOVER_BUCKETS_MAX] = { 0 };
	bool stuck[MOVER_BUCKETS_MAX];

	cr_assert_eq(cowfs_sync(fs), 0);
	cr_assert_geq(btree_scan(&fs->btree, TREE_ALLOC, POS_MIN, POS_MAX, note_bucket, buckets),
		      0);
	if (buckets[0])
		cr_assert_eq(mover_empty_buckets(fs, buckets + 1, buckets[0], stuck), 0);
	for (size_t i = 0; i < buckets[0]; i++)
		cr_assert_not(stuck[i]);
	return buckets[0];
}

Test(reflink, the_mover_keeps_sharing_and_finds_the_pieces_that_were_not_shared)
{
	cowfs_node a = striped("a", MIB), b = file("b"), c = clone_of(striped("d", MIB), "c");

	cr_assert_eq(cowfs_fallocate(fs, a, PUNCH, 10 * BLOCK_BYTES, BLOCK_BYTES), 0);
	cr_assert_eq(cowfs_copy_range(fs, a, 0, b, 0, 5 * BLOCK_BYTES), 5 * BLOCK_BYTES);
	remove_file("d");
	cr_assert_eq(cowfs_fallocate(fs, c, PUNCH, 0, 3 * BLOCK_BYTES), 0);
	for (int round = 0; round < 3; round++) {
		fixture_check();
		cr_assert_geq(move_everything(), 7);
		cr_assert_eq(data_bytes(), 2 * MIB - 4 * BLOCK_BYTES);
		fixture_crash();
		cr_assert(has_stripes(a, 0, 10 * BLOCK_BYTES) &&
			  has_stripes(a, 11 * BLOCK_BYTES, MIB));
		cr_assert(has_stripes(b, 0, 5 * BLOCK_BYTES) &&
			  has_stripes(c, 3 * BLOCK_BYTES, MIB));
	}
}

static const uint8_t block[BLOCK_BYTES] = { 1 };

static void fill_disk(cowfs_node filler)
{
	uint64_t at = attr_of(filler).size;

	while (cowfs_write(fs, filler, block, sizeof(block), at) > 0)
		at += sizeof(block);
}

Test(reflink, a_full_disk_lends_to_an_overwrite_only_if_that_frees_a_block)
{
	cowfs_node a = striped("a", MIB), b = clone_of(a, "b"), filler = file("filler");
	cowfs_node reserved = file("reserved");

	cr_assert_eq(cowfs_fallocate(fs, reserved, 0, 0, MIB), 0);
	fill_disk(filler);
	cr_assert_eq(cowfs_write(fs, a, block, sizeof(block), 0), -ENOSPC);
	cr_assert_eq(cowfs_fallocate(fs, a, FALLOC_FL_ZERO_RANGE, 0, MIB), -ENOSPC);
	cr_assert(has_stripes(a, 0, MIB) && has_stripes(b, 0, MIB));
	cr_assert_eq(cowfs_copy_range(fs, a, 0, reserved, 0, ALL), MIB);
	cr_assert(has_stripes(reserved, 0, MIB));
	remove_file("reserved");
	remove_file("b");
	fill_disk(filler);
	for (uint64_t at = 0; at < MIB; at += sizeof(block))
		cr_assert_eq(cowfs_write(fs, a, block, sizeof(block), at), sizeof(block));
	fixture_check();
}

Test(reflink, clones_that_fill_the_disk_with_keys_end_in_enospc_and_can_be_deleted)
{
	cowfs_node a = file("a");
	char name[16];
	int count = 0, ret;

	for (uint64_t at = 0; at < 8 * MIB; at += 2 * BLOCK_BYTES)
		fill(a, at, BLOCK_BYTES, 2);
	cr_assert_eq(cowfs_sync(fs), 0);
	fill(file("filler"), 0, (size_t)space_left(fs, SPACE_CREATE, 1) - 2 * MIB, 1);
	do {
		snprintf(name, sizeof(name), "%d", count);
		ret = cowfs_clone_file(fs, a, COWFS_ROOT, name, &plain, NULL);
	} while (!ret && ++count);
	cr_assert_eq(ret, -ENOSPC);
	cr_assert_gt(count, 2);
	cr_assert_eq(cowfs_lookup(fs, COWFS_ROOT, name, NULL), -ENOENT);
	fixture_check();
	while (count--) {
		snprintf(name, sizeof(name), "%d", count);
		remove_file(name);
	}
	remove_file("a");
	remove_file("filler");
	assert_nothing_is_left();
}

static int tally_key(void *tally, const struct bkey *key)
{
	return key->type == KEY_REFLINK ? reflink_tally_add(tally, key, extent_mask(key->pos)) : 0;
}

static uint64_t would_free(uint64_t first_inode, uint64_t last_inode)
{
	struct reflink_tally tally = { 0 };
	struct cowfs_space freed = { 0 };

	cr_assert_eq(btree_scan(&fs->btree, TREE_EXTENTS, POS_FIRST(first_inode, 0),
				POS_LAST(last_inode, UINT64_MAX), tally_key, &tally),
		     0);
	cr_assert_eq(reflink_tally_freed(&tally, &fs->btree, &freed), 0);
	reflink_tally_destroy(&tally);
	return freed.data;
}

Test(reflink, the_tally_counts_a_block_once_all_its_references_are_in_it)
{
	cowfs_node a = striped("a", MIB), b = clone_of(a, "b");

	cr_assert_eq(resize(b, MIB - 3 * BLOCK_BYTES), 0);
	cr_assert_eq(cowfs_copy_range(fs, a, MIB - BLOCK_BYTES, a, MIB, ALL), BLOCK_BYTES);
	cr_assert_eq(would_free(a, a), 3 * BLOCK_BYTES);
	cr_assert_eq(would_free(b, b), 0);
	cr_assert_eq(would_free(a, b), MIB);
}

enum {
	FILES = 3,
	MODEL_BYTES = 700 * 1024
};

struct model_file {
	cowfs_node node;
	uint64_t size;
	uint8_t bytes[MODEL_BYTES];
};

static void copy_at_random(struct rng *rng, const struct model_file *from, struct model_file *to)
{
	uint64_t unit = rng_below(rng, 4) ? BLOCK_BYTES : 1;
	uint64_t is_skewed = rng_below(rng, 2), skew = is_skewed * rng_below(rng, unit);
	uint64_t source = rng_below(rng, from->size / unit + 1) * unit + skew;
	uint64_t target = rng_below(rng, MODEL_BYTES / unit) * unit + skew;
	uint64_t length = rng_below(rng, MODEL_BYTES - target + 1);
	uint64_t expected = MIN(length, from->size - MIN(from->size, source));
	int64_t copied = cowfs_copy_range(fs, from->node, source, to->node, target, length);

	if (from == to && MAX(source, target) - MIN(source, target) < expected) {
		cr_assert_eq(copied, -EINVAL);
		return;
	}
	cr_assert_eq(copied, expected);
	if (expected) {
		memcpy(to->bytes + target, from->bytes + source, expected);
		to->size = MAX(to->size, target + expected);
	}
}

static void change_at_random(struct rng *rng, struct model_file *model)
{
	uint64_t at = rng_below(rng, rng_below(rng, 8) ? MODEL_BYTES : 2000);
	uint64_t length = 1 + rng_below(rng, MIN(MODEL_BYTES - at, at + 1));
	uint8_t byte = (uint8_t)rng_below(rng, 256);

	if (byte < 40) {
		cr_assert_eq(resize(model->node, at), 0);
		memset(model->bytes + at, 0, MODEL_BYTES - at);
		model->size = at;
	} else if (byte < 100) {
		cr_assert_eq(cowfs_fallocate(fs, model->node, PUNCH, at, length), 0);
		memset(model->bytes + at, 0, length);
	} else {
		for (uint64_t i = 0; i < length; i++)
			model->bytes[at + i] = (uint8_t)(byte + i / 509);
		cr_assert_eq(cowfs_write(fs, model->node, model->bytes + at, length, at), length);
		model->size = MAX(model->size, at + length);
	}
}

static void assert_as_modelled(const struct model_file *model, int step)
{
	static uint8_t bytes[MODEL_BYTES];

	cr_assert_eq(cowfs_read(fs, model->node, bytes, sizeof(bytes), 0), model->size, "step %d",
		     step);
	cr_assert(!memcmp(bytes, model->bytes, model->size), "step %d", step);
}

Test(reflink, random_copies_match_a_model_under_snapshots_and_the_mover)
{
	static struct model_file files[FILES + 1]; /* the last is in a snapshot */
	static const char *const names[FILES] = { "a", "b", "c" };
	struct rng rng = rng_for_test(1);

	for (int i = 0; i < FILES; i++)
		files[i].node = file(names[i]);
	for (int step = 0; step < 1500; step++) {
		struct model_file *to = &files[rng_below(&rng, FILES)];

		if (step % 50 == 0) {
			cr_assert(!step || !cowfs_snapshot_delete(fs, COWFS_ROOT, "s"));
			cr_assert_eq(cowfs_snapshot_create(fs, COWFS_ROOT, "s", NULL), 0);
			files[FILES] = *to;
			files[FILES].node = in_snapshot(names[to - files]);
		}
		if (rng_below(&rng, 2))
			copy_at_random(&rng, &files[rng_below(&rng, FILES + 1)], to);
		else
			change_at_random(&rng, to);
		if (step % 70 == 0 && data_bytes())
			move_everything();
		if (step % 110 == 0)
			fixture_check();
		for (int i = 0; i <= FILES; i++)
			assert_as_modelled(&files[i], step);
	}
	cr_assert_gt(count_keys(TREE_REFLINK), 0);
	cr_assert_eq(cowfs_snapshot_delete(fs, COWFS_ROOT, "s"), 0);
	for (int i = 0; i < FILES; i++)
		remove_file(names[i]);
	assert_nothing_is_left();
}

static void *clone_in_background(void *source)
{
	return cowfs_clone_file(fs, *(cowfs_node *)source, COWFS_ROOT, "b", &plain, NULL) ? NULL :
											    source;
}

/* The end of a rollback deletes the files that have no name, while writers are running again. */
Test(reflink, an_unfinished_clone_is_not_taken_for_a_deleted_file, .timeout = 60)
{
	cowfs_node a = striped("a", 8 * BLOCK_BYTES);
	struct cowfs_attr b;
	struct vnode *source;
	pthread_t thread;
	void *succeeded;

	cr_assert_eq(cowfs_sync(fs) ?: vnode_get(&fs->vnodes, a, &source), 0);
	writeback_claim(fs, source);
	cr_assert_eq(pthread_create(&thread, NULL, clone_in_background, &a), 0);
	while (!count_keys(TREE_PENDING))
		usleep(1000);
	pending_resume_in(fs, cowfs_view(COWFS_ROOT), false);
	writeback_unclaim(fs, source);
	vnode_put(&fs->vnodes, source);
	cr_assert_eq(pthread_join(thread, &succeeded), 0);
	cr_assert(succeeded);
	cr_assert_eq(cowfs_lookup(fs, COWFS_ROOT, "b", &b), 0);
	cr_assert(has_stripes(b.node, 0, 8 * BLOCK_BYTES));
	fixture_check();
}
