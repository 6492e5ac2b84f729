/* What fsck makes of stripes whose keys or blocks are wrong. */
#include "libcow/pool/redundancy.h"
#include "tests/libcow/checkpoint_rig.h"
#include "tests/libcow/stripe_rig.h"

#define FILE_BYTES (7 * BUCKET_BYTES)

static struct stripe stripe;

/* Two stripes, the first with a dead block, and a home that waits. */
static void start(void)
{
	fixture_start_pool(4, WITH_PARITY(1));
	put("file", 0, FILE_BYTES);
	reclaim();
	punch("file", 0, BLOCK_BYTES);
	stripe = first_stripe();
}

TestSuite(stripe_repair, .init = start, .fini = fixture_finish, .timeout = 60);

static int put_in_trans(struct trans *trans, void *key)
{
	return trans_put(trans, TREE_STRIPES, key);
}

static void forge(struct bkey key)
{
	assert_done(trans_write(&fs->btree, TRANS_NO_TRIGGERS, put_in_trans, &key));
}

static void erase(struct bpos pos)
{
	forge(BKEY_EMPTY(pos, KEY_DELETED));
}

static void file_is_whole(void)
{
	cr_assert(is_whole("file", BLOCK_BYTES, FILE_BYTES - BLOCK_BYTES));
}

/* Afterwards the data is as safe as it was. */
static void cure(const char *kind)
{
	fixture_close();
	cr_assert_gt(problems_of(kind, true), 0);
	cr_assert_eq(problems_of(NULL, false), 0);
	assert_done(fixture_open(false));
	reclaim();
	cr_assert_eq(redundancy_margin(fs), 1);
	cr_assert_eq(count_stripe_keys(KEY_STRIPE), 2);
	fixture_each_loss(1, file_is_whole);
	fixture_check();
}

Test(stripe_repair, homes_that_lost_their_stripe_get_another)
{
	erase(stripe_pos(stripe_id(&stripe.value)));
	cure("stripes");
}

Test(stripe_repair, a_stripe_that_lost_a_column_is_made_anew)
{
	erase(column_pos(stripe.value.buckets[1]));
	cure("stripes");
}

Test(stripe_repair, a_home_that_lost_its_key_is_linked_again)
{
	erase(POS(0, stripe.value.buckets[1], 0));
	cure("stripes");
}

Test(stripe_repair, a_wrong_count_is_corrected)
{
	stripe.value.live = 5;
	forge(stripe_key(&stripe.value));
	cure("stripes");
}

Test(stripe_repair, a_column_must_cover_what_is_live)
{
	stripe.columns[2].covered = 1;
	forge(BKEY(column_pos(stripe.value.buckets[2]), KEY_COLUMN, &stripe.columns[2]));
	cure("stripes");
}

Test(stripe_repair, the_list_of_waiting_homes_is_made_anew)
{
	erase(unstriped_pos(1, first_waiting_home()));
	forge(BKEY_EMPTY(unstriped_pos(1, stripe.value.buckets[0]), KEY_UNSTRIPED));
	fixture_close();
	cr_assert_eq(problems_of("stripes", true), 2);
	assert_done(fixture_open(false));
	cr_assert_eq(count_stripe_keys(KEY_UNSTRIPED), 1);
	fixture_check();
}

Test(stripe_repair, bad_data_and_bad_parity_are_mended)
{
	spoil(stripe.value.buckets[1], 3);
	spoil(stripe.value.buckets[3], 4);
	cure("bad_data_copy");
}

Test(stripe_repair, the_loss_of_the_whole_tree_costs_no_data)
{
	fixture_check();

	struct node *root = node_get_published(&fs->btree.trees[TREE_STRIPES].root);
	struct node_pointer pointer = root->pointer;

	node_put(&fs->btree.cache, root);
	for (unsigned i = 0; i < pointer.copies; i++)
		spoil(pointer_bucket(pointer.copy[i]), 0);
	cure(NULL);
}
