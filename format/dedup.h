/*
 * The dedup tree: where blocks with certain hashes were last seen.
 *
 * D1. Each entry is two keys that mirror each other. KEY_DEDUP_HASH lies at (hash, inode, ID) and
 *     holds a block of that file. KEY_DEDUP_PLACE lies at (inode, ID, block) and holds the hash.
 * D2. Every hash has its top bit set, and no inode has. So the places come first, in the order of
 *     the files.
 * D3. An entry is a hint. It holds no space, and its block may since have changed or gone.
 */
#pragma once

#include "format/bkey.h"

#define DEDUP_HASH_BIT (UINT64_C(1) << 63)
#define DEDUP_PLACES_LAST POS_LAST(DEDUP_HASH_BIT - 1, UINT64_MAX)

/* A block of a file, as a snapshot ID sees it. */
struct block_place {
	uint64_t inode, id, block;
};

struct dedup_entry {
	uint64_t hash;
	struct block_place place;
};

struct dedup_value {
	uint64_t word;
} ON_DISK;

/* The entry that a key of either type stands for. */
struct dedup_entry dedup_entry_of(const struct bkey *key);

/* Makes its key of either type. */
struct bkey dedup_key(struct dedup_entry entry, enum key_type_id type, struct dedup_value *value);

key_validate_fn dedup_validate;
key_print_fn dedup_print;
