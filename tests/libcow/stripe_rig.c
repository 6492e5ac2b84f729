#include "tests/libcow/stripe_rig.h"

#include <fcntl.h>
#include <stdlib.h>
#include <xxhash.h>

static uint64_t *pattern(const char *name, uint64_t offset, size_t size)
{
	uint64_t *words = malloc(size), seed = XXH3_64bits(name, strlen(name));

	cr_assert(words);
	for (size_t i = 0; i < size / sizeof(*words); i++)
		words[i] = (seed + offset / sizeof(*words) + i) * UINT64_C(0x9e3779b97f4a7c15);
	return words;
}

cowfs_node node_named(const char *name)
{
	struct cowfs_attr attr;

	return cowfs_lookup(fs, COWFS_ROOT, name, &attr) ? make(COWFS_ROOT, name, S_IFREG | 0644) :
							   attr.node;
}

int try_put(const char *name, uint64_t offset, size_t size)
{
	uint64_t *words = pattern(name, offset, size);
	ssize_t written = cowfs_write(fs, node_named(name), words, size, offset);

	free(words);
	return written == (ssize_t)size ? 0 : written < 0 ? (int)written : -ENOSPC;
}

void put(const char *name, uint64_t offset, size_t size)
{
	int ret = try_put(name, offset, size);

	cr_assert_eq(ret, 0, "%s", error_message(ret));
}

bool is_whole(const char *name, uint64_t offset, size_t size)
{
	uint64_t *wanted = pattern(name, offset, size), *found = malloc(size);
	bool same = found &&
		cowfs_read(fs, node_named(name), found, size, offset) == (ssize_t)size &&
		!memcmp(found, wanted, size);

	free(wanted);
	free(found);
	return same;
}

void punch(const char *name, uint64_t offset, size_t size)
{
	cr_assert_eq(cowfs_fallocate(fs, node_named(name),
				     FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size),
		     0);
}

void reclaim(void)
{
	int ret = cowfs_reclaim(fs, NULL, NULL);

	cr_assert_eq(ret, 0, "%s", error_message(ret));
}

static int count_type(void *counts, const struct bkey *key)
{
	((size_t *)counts)[key->type]++;
	return 0;
}

size_t count_stripe_keys(enum key_type_id type)
{
	size_t counts[KEY_TYPE_COUNT] = { 0 };

	cr_assert_eq(btree_scan(&fs->btree, TREE_STRIPES, POS_MIN, POS_MAX, count_type, counts), 0);
	return counts[type];
}

static int load_first_in_trans(struct trans *trans, void *stripe)
{
	struct bkey key;
	int ret = trans_first(trans, TREE_STRIPES, stripe_pos(0), stripe_pos(UINT64_MAX), &key);

	return ret > 0 ? stripe_load(trans, key.pos.offset, stripe) : ret;
}

struct stripe first_stripe(void)
{
	struct stripe stripe;

	cr_assert_eq(trans_read(&fs->btree, load_first_in_trans, &stripe), 1);
	return stripe;
}

uint64_t raw_bytes(void)
{
	return (uint64_t)(fs->btree.counters[COUNTER_DATA_BLOCKS] +
			  fs->btree.counters[COUNTER_REDUNDANT_BLOCKS]) *
		BLOCK_BYTES;
}

void spoil(uint64_t bucket, unsigned block)
{
	uint64_t offset = sim_disk_parts(disk).start[bucket_member(bucket)] +
		address_offset(bucket * BUCKET_BYTES) + block * BLOCK_BYTES + 100;
	uint8_t byte;

	sim_disk_peek(disk, &byte, 1, offset);
	byte ^= 1;
	sim_disk_poke(disk, &byte, 1, offset);
}

static int count_problem(void *problems, const char *message)
{
	++*(unsigned *)problems;
	return 0;
}

struct cowfs_scrub_result scrub_all(unsigned *problems)
{
	struct cowfs_scrub_options options = { .problem = count_problem, .arg = problems };
	struct cowfs_scrub_result result;

	*problems = 0;
	cr_assert_eq(cowfs_scrub(fs, &options, &result), 0);
	return result;
}

static int take_bucket(void *bucket, const struct bkey *key)
{
	*(uint64_t *)bucket = key->pos.offset;
	return 1;
}

uint64_t first_waiting_home(void)
{
	uint64_t bucket;

	cr_assert_eq(btree_scan(&fs->btree, TREE_STRIPES, unstriped_pos(1, 0), POS_MAX, take_bucket,
				&bucket),
		     1);
	return bucket;
}
