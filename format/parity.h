/*
 * The keys of the stripes tree that describe parity, and the code itself. docs/parity.md has the
 * design.
 *
 * A *stripe* is some homes and one to three buckets of parity, each on another member. Those
 * buckets are its *columns*, and the blocks at one offset in them are a *row*. Its ID is the
 * bucket of its first parity.
 */
#pragma once

#include "format/space.h"

enum {
	STRIPE_DATA_MIN = 2, /* with one, parity would only be mirrors */
	STRIPE_DATA_MAX = 12,
	STRIPE_PARITY_MAX = COPIES_MAX - 1,
	STRIPE_COLUMNS_MAX = STRIPE_DATA_MAX + STRIPE_PARITY_MAX,
};

/* Whether such data is striped. If its replicas survive more losses than its parity, it is not. */
static inline bool redundancy_is_striped(struct redundancy redundancy)
{
	return redundancy.parity && redundancy.parity + 1u == redundancy_copies(redundancy);
}

/* KEY_STRIPE. Only `live` ever changes. */
struct stripe_value {
	uint8_t data, parity;		      /* how many columns of each, in this order */
	uint16_t live;			      /* the sum over its homes */
	uint64_t buckets[STRIPE_COLUMNS_MAX]; /* only its columns are stored */
} ON_DISK;

enum column_flag {
	COLUMN_UNTAGGED = 1 << 0, /* some of its extents have no checksums of their own */
};

/* KEY_COLUMN. It outlives the data in a home, which the other columns still depend on. */
struct column_value {
	uint64_t stripe;
	uint64_t covered;    /* the blocks that are part of the stripe; the rest count as zeros */
	uint32_t generation; /* of its bucket */
	uint32_t flags;
	uint32_t checksums[BUCKET_BLOCKS];
} ON_DISK;

static inline struct bpos stripe_pos(uint64_t id)
{
	return POS(1, id, 0);
}

static inline struct bpos column_pos(uint64_t bucket)
{
	return POS(2, bucket, 0);
}

/* KEY_UNSTRIPED has no value. It lists a home that waits for a stripe of so much parity. */
static inline struct bpos unstriped_pos(unsigned parity, uint64_t home)
{
	return POS(2 + parity, home, 0);
}

static inline unsigned unstriped_parity(struct bpos pos)
{
	return (unsigned)(pos.inode - 2);
}

static inline unsigned stripe_columns(const struct stripe_value *stripe)
{
	return (unsigned)stripe->data + stripe->parity;
}

static inline uint64_t stripe_id(const struct stripe_value *stripe)
{
	return stripe->buckets[stripe->data];
}

static inline struct bkey stripe_key(const struct stripe_value *stripe)
{
	size_t size =
		offsetof(struct stripe_value, buckets) + stripe_columns(stripe) * sizeof(uint64_t);

	return (struct bkey){ stripe_pos(stripe_id(stripe)), KEY_STRIPE, (uint16_t)size, stripe };
}

/* Of a valid key. For any other type it is all zeros. */
struct stripe_value stripe_of(const struct bkey *key);

/* How many blocks of each parity column count as used: as many as its live data would need. */
static inline int stripe_charge(const struct stripe_value *stripe)
{
	return DIV_ROUND_UP(stripe->live, stripe->data);
}

/* To the lru tree a stripe is one bucket, at its ID, that is as full as its homes on average. */
static inline struct alloc_value stripe_as_bucket(const struct stripe_value *stripe)
{
	return (struct alloc_value){ .kind = BUCKET_DATA,
				     .live = (int16_t)MAX(stripe->live / stripe->data,
							  stripe->live > 0) };
}

key_validate_fn stripe_validate, column_validate, unstriped_validate;
key_print_fn stripe_print, column_print;

/* Reed-Solomon. `columns` has a buffer of `bytes` for each column of a stripe of that shape. */

/* Fills in the parity columns. */
void parity_encode(unsigned data, unsigned parity, uint8_t *const *columns, size_t bytes);

/* Fills in column `lost` from the first `data` of those in `good`, which must have that many. */
void parity_decode(unsigned data, unsigned parity, uint32_t good, unsigned lost,
		   uint8_t *const *columns, size_t bytes);
