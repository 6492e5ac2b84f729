/*
 * Keeping counts and the index of referrers in step with the reflinks.
 *
 * Trimming a reflink takes away all its references and then gives some back, so a count may pass
 * through zero. Nothing is freed until the shared extent's own trigger sees the final counts.
 */
#include <errno.h>
#include <inttypes.h>

#include "base/error.h"
#include "libcow/alloc/buckets.h"
#include "libcow/data/reflink.h"
#include "libcow/snapshot/changes.h"

static int mismatch(const struct bkey *reflink)
{
	return error_set(-EUCLEAN,
			 "the records of share %" PRIu64 " do not match the reflink at " BPOS_FORMAT
			 "; run cowfs fsck -y",
			 reflink_of(reflink)->share, BPOS_ARGS(reflink->pos));
}

static int count_blocks(struct trans *trans, const struct bkey *reflink, const struct bkey *shared,
			int sign)
{
	uint32_t counts[WINDOW_BLOCKS];
	uint8_t value[SHARED_VALUE_MAX];

	shared_get_counts(shared, counts);
	for_each_bit(block, reflink_mask(reflink) & extent_mask(shared->pos)) {
		if (sign < 0 && !counts[block])
			return mismatch(reflink);
		if (sign > 0 && counts[block] == UINT32_MAX)
			return error_set(-EMLINK, "a block is shared too many times");
		counts[block] += (uint32_t)sign;
	}

	struct bkey counted = shared_encode(shared->pos, shared->value, counts, value);

	return trans_put(trans, TREE_REFLINK, &counted);
}

static int count_references(struct trans *trans, const struct bkey *reflink, int sign)
{
	uint64_t left = reflink_mask(reflink);
	struct btree_iter iter = share_iter(trans, reflink_of(reflink)->share, left);

	while (left) {
		struct bkey shared;
		int ret = btree_iter_next(&iter, &shared);

		if (ret <= 0)
			return ret ?: mismatch(reflink);
		ret = left & extent_mask(shared.pos) ? count_blocks(trans, reflink, &shared, sign) :
						       0;
		if (ret)
			return ret;
		left &= ~extent_mask(shared.pos);
	}
	return 0;
}

static int count_referrer(struct trans *trans, const struct bkey *reflink, int sign)
{
	struct bpos pos = referrer_pos(reflink);
	struct referrer_value referrer = { 0 };
	struct bkey key;
	int ret = trans_get(trans, TREE_REFERRERS, pos, &key);

	if (ret)
		return ret;
	if (key.type == KEY_REFERRER)
		referrer = *(const struct referrer_value *)key.value;
	else if (sign < 0)
		return mismatch(reflink);
	referrer.keys += (uint32_t)sign;
	return referrer.keys ?
		trans_put(trans, TREE_REFERRERS, &BKEY(pos, KEY_REFERRER, &referrer)) :
		trans_delete(trans, TREE_REFERRERS, pos);
}

static int count_reflink(struct trans *trans, const struct bkey *key, int sign)
{
	if (key->type == KEY_DELETED)
		return 0;
	return count_references(trans, key, sign) ?: count_referrer(trans, key, sign);
}

int reflink_trigger(struct trans *trans, enum tree_id tree, const struct bkey *old,
		    const struct bkey *new)
{
	int ret = count_reflink(trans, old, -1) ?: count_reflink(trans, new, 1);

	return ret ?: changes_trigger(trans, tree, old, new);
}

int shared_trigger(struct trans *trans, enum tree_id tree, const struct bkey *old,
		   const struct bkey *new)
{
	bool stays = old->type == new->type;

	if (stays && extent_live_mask(old) == extent_live_mask(new) &&
	    !memcmp(old->value, new->value, offsetof(struct extent_value, tags)))
		return 0;

	int ret = buckets_count_extent(trans, old, -1);

	if (ret || new->type == KEY_DELETED)
		return ret;
	return extent_live_mask(new) ? buckets_count_extent(trans, new, 1) :
				       trans_delete(trans, tree, new->pos);
}
