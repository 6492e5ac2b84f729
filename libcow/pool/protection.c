#include "libcow/pool/protection.h"

#include "libcow/data/encoding.h"
#include "libcow/fs.h"
#include "libcow/pool/mirrors.h"

int protection_find(struct trans *trans, const struct window_map *map,
		    struct protection *protection)
{
	struct mirrors_value mirrors = { .wanted = REDUNDANCY_NONE };
	uint64_t bucket = 0;
	int ret = 0;

	*protection = (struct protection){ { map->stored } };
	for_each_bit(block, pool_is_several(&trans_fs(trans)->pool) ? map->stored : 0) {
		if (!ret && bucket != pointer_bucket(map->pointers[block])) {
			bucket = pointer_bucket(map->pointers[block]);
			ret = mirrors_get(trans, bucket, &mirrors);
		}
		for (unsigned losses = 1; losses < redundancy_copies(mirrors.wanted); losses++)
			protection->meant_for[losses] |= bit_range(block, 1);
	}
	return ret;
}

struct lookup {
	const struct window_map *map;
	struct protection *protection;
};

static int find_in_trans(struct trans *trans, void *arg)
{
	const struct lookup *lookup = arg;

	return protection_find(trans, lookup->map, lookup->protection);
}

int protection_read(struct cowfs *fs, const struct window_map *map, struct protection *protection)
{
	return trans_read(&fs->btree, find_in_trans, &(struct lookup){ map, protection });
}

unsigned protection_best(const struct protection *protection, uint64_t blocks)
{
	unsigned losses = COPIES_MAX - 1;

	while (losses && !(protection->meant_for[losses] & blocks))
		losses--;
	return losses;
}

unsigned protection_asked(const struct cowfs *fs, struct properties properties)
{
	struct redundancy wanted = encoding_for(properties).redundancy;

	return redundancy_copies(pool_redundancy_for(&fs->pool, wanted)) - 1;
}
