/*
 * The dedup index holds only hints, so all that can be wrong with it is a key that lacks its
 * mirror, which no sweep would ever remove. Sums tell whether there is one without a search each.
 */
#include "format/dedup.h"
#include "libcow/check/cursor.h"

struct mirroring {
	struct check *check;
	uint64_t balance;
	const struct bkey *key;
};

static int weigh(void *arg, const struct bkey *key)
{
	struct mirroring *mirroring = arg;
	struct dedup_entry entry = dedup_entry_of(key);
	uint64_t weight =
		check_hash(mirroring->check, entry.hash, entry.place.inode,
			   check_hash(mirroring->check, entry.place.id, entry.place.block, 0));

	mirroring->balance += key->type == KEY_DEDUP_HASH ? weight : -weight;
	return 0;
}

static int has_mirror_in_trans(struct trans *trans, void *arg)
{
	const struct bkey *key = ((const struct mirroring *)arg)->key;
	struct dedup_value value;
	struct bkey found,
		mirror = dedup_key(dedup_entry_of(key),
				   key->type == KEY_DEDUP_HASH ? KEY_DEDUP_PLACE : KEY_DEDUP_HASH,
				   &value);

	return trans_get(trans, TREE_DEDUP, mirror.pos, &found) ?: bkey_same_value(&found, &mirror);
}

static int remove_if_alone(void *arg, const struct bkey *key)
{
	struct mirroring *mirroring = arg;

	mirroring->key = key;

	int ret = trans_read(&mirroring->check->fs->btree, has_mirror_in_trans, mirroring);

	if (ret)
		return MIN(ret, 0);
	check_key_problem(mirroring->check, "dedup", TREE_DEDUP, key, "is only half of an entry");
	return check_delete(mirroring->check, TREE_DEDUP, key->pos);
}

int check_dedup(struct check *check)
{
	struct mirroring mirroring = { .check = check };
	int ret = check_scan(check, TREE_DEDUP, weigh, &mirroring);

	return ret || !mirroring.balance ?
		ret :
		check_scan(check, TREE_DEDUP, remove_if_alone, &mirroring);
}
