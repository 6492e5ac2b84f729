/* Making and ending stripes far more often than so little data would. No view may notice. */
#include "libcow/stripe/stripes.h"
#include "tests/harness/operations.h"

void op_stripe(struct run *run)
{
	struct cowfs *fs = run->mount.fs;
	bool closes = !rng_one_in(&run->rng, 4);

	note("stripe%s", closes ? ", also the open buckets" : "");

	int ret = writeback_all(fs);

	if (closes)
		allocator_close_all(&fs->allocator);
	answered(run, ret ?: striper_run(fs, NULL, NULL));
}

struct choice {
	struct rng *rng;
	uint64_t seen, id;
};

static int consider(void *arg, const struct bkey *key)
{
	struct choice *choice = arg;

	if (rng_one_in(choice->rng, ++choice->seen))
		choice->id = key->pos.offset;
	return 0;
}

void op_dissolve(struct run *run)
{
	struct cowfs *fs = run->mount.fs;
	struct choice choice = { .rng = &run->rng };
	bool stuck = false;

	note("dissolve a stripe");
	pthread_mutex_lock(&fs->cleaner.lock);

	int ret = btree_scan(&fs->btree, TREE_STRIPES, stripe_pos(0), stripe_pos(UINT64_MAX),
			     consider, &choice);
	bool chosen = !ret && choice.id && !bucket_is_pinned(fs, choice.id) &&
		allocator_headroom(fs, STREAM_HOT) > 0;

	if (chosen)
		ret = stripe_dissolve(fs, choice.id, &stuck);
	pthread_mutex_unlock(&fs->cleaner.lock);
	tally_add(TALLY_STRIPES_DISSOLVED, chosen && !ret);
	require(!stuck || run->expects_faults, "the stripe at %s cannot be emptied",
		BUCKET_TEXT(choice.id));
	answered(run, ret == -ENOSPC ? 0 : ret);
}
