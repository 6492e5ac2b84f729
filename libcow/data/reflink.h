/*
 * Shared blocks: finding them, counting them, and making them. See format/reflink.h for the keys.
 *
 * S1. Only triggers change counts, so whoever puts, trims or deletes a KEY_REFLINK need not care.
 *     A block's space is free in the transaction that drops its last reference.
 * S2. Sharing an extent changes no view. The reflink takes the extent's position, snapshot ID
 *     included, and leads to the same blocks with the same checksums.
 * S3. A reflink to a block that its share lacks is lost data.
 */
#pragma once

#include "format/reflink.h"
#include "libcow/data/extents.h"

key_trigger_fn reflink_trigger, shared_trigger;

/* Walks the shared extents that may have any of the blocks in `mask`, which must not be empty. */
static inline struct btree_iter share_iter(struct trans *trans, uint64_t share, uint64_t mask)
{
	return btree_iter(trans, TREE_REFLINK, POS_FIRST(share, 0),
			  shared_pos(share, bit_last(mask), WINDOW_BLOCKS));
}

/* Notes that the blocks in `mask` are seen through this KEY_REFLINK. */
void reflink_map_key(struct window_map *map, const struct bkey *key, uint64_t mask);

/* Takes from *mask its first shared blocks that one reflink could cover. */
uint64_t reflink_take_run(const struct window_map *map, uint64_t *mask);

/* Follows a map's reflinks, after which each such block is either stored or lost. */
int reflink_resolve(struct trans *trans, struct window_map *map);

/* Maps a run of a share's blocks as if the share were a window, of snapshot ID 0. */
int share_resolve(struct trans *trans, uint64_t share, uint64_t run, struct window_map *map);

/* Shares all stored blocks of a map that was resolved for `id`, and brings the map up to date. */
int reflink_share_window(struct trans *trans, uint64_t id, struct window window,
			 struct window_map *map);

/* Puts reflinks to the stored blocks of such a map, each `shift` blocks further on. */
int reflink_put_blocks(struct trans *trans, uint64_t id, struct window window,
		       const struct window_map *map, int shift);

/*
 * Makes the share for the chunk that starts at `placed`, and a reflink to the whole of it. The same
 * transaction must put a key that refers to it.
 */
int chunk_put(struct trans *trans, const struct placed_block *placed,
	      struct reflink_value *reflink);

/* Replaces a shared extent by keys for its live blocks, which `placed` lists in order. */
int reflink_repoint(struct trans *trans, const struct bkey *key, const struct placed_block *placed);

/*
 * Calls `fn` for each KEY_REFLINK, of any snapshot ID, that refers to a share from `first` to
 * `last`. It runs as for btree_scan().
 */
int reflink_scan_referrers(struct btree *btree, uint64_t first, uint64_t last, btree_scan_fn *fn,
			   void *arg);
