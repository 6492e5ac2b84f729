/* Reading and changing the keys of one window of a file. See format/extent.h. */
#pragma once

#include "format/reflink.h"
#include "format/space.h"
#include "libcow/snapshot/view.h"

struct window {
	uint64_t inode;
	uint64_t index;
};

static inline struct window window_of(struct bpos pos)
{
	return (struct window){ pos.inode, extent_window(pos) };
}

static inline struct bpos window_first_pos(struct window window)
{
	return POS_FIRST(window.inode, window_first_offset(window.index));
}

static inline struct bpos window_last_pos(struct window window)
{
	return POS_LAST(window.inode, window_last_offset(window.index));
}

/* The blocks of a window that a range of bytes touches. The range must reach into the window. */
static inline uint64_t window_blocks_of(uint64_t index, uint64_t offset, uint64_t end)
{
	uint64_t start = index * WINDOW_BYTES;
	unsigned first = (unsigned)((MAX(offset, start) - start) / BLOCK_BYTES);

	return bit_range(
		first, (unsigned)DIV_ROUND_UP(MIN(end - start, WINDOW_BYTES), BLOCK_BYTES) - first);
}

/* What a view sees in a window. Each mask has a bit for a block; a block in none is a hole. */
struct window_map {
	uint64_t stored; /* on the device */
	uint64_t inlined, reserved, lost;
	struct pointer pointers[WINDOW_BLOCKS]; /* of the stored blocks */
	struct block_tag tags[WINDOW_BLOCKS];
	uint64_t ids[WINDOW_BLOCKS]; /* of the key that each block is seen through */
	struct bkey inline_key;	     /* valid only within the transaction */

	uint64_t shared;	 /* seen through a reflink, and so also stored or lost */
	uint64_t held_elsewhere; /* those of them that may keep their space if replaced */
	uint64_t shares[WINDOW_BLOCKS];
	uint8_t in_share[WINDOW_BLOCKS];

	/* Shared blocks that lie in a chunk. Pointer and tag are those of its first stored block.
	 */
	uint64_t compressed;
	struct chunk chunks[WINDOW_BLOCKS];
};

/* Makes it all holes, at less cost than zeroing it. */
static inline void window_map_clear(struct window_map *map)
{
	map->stored = map->inlined = map->reserved = map->lost = 0;
	map->shared = map->held_elsewhere = map->compressed = 0;
	memset(map->ids, 0, sizeof(map->ids));
}

static inline uint64_t window_map_used(const struct window_map *map)
{
	return map->stored | map->inlined | map->reserved | map->lost;
}

/* The blocks of a key that the map sees through it. */
static inline uint64_t window_map_through(const struct window_map *map, const struct bkey *key)
{
	uint64_t seen = 0;

	for_each_bit(block, extent_mask(key->pos))
		seen |= bit_range(block, map->ids[block] == key->pos.snapshot);
	return seen;
}

/* The reflink whose first block is this shared one. */
static inline struct reflink_value window_map_reflink(const struct window_map *map, unsigned block)
{
	return (struct reflink_value){ map->shares[block], map->in_share[block],
				       map->chunks[block] };
}

enum likeness {
	BLOCKS_EQUAL,
	BLOCKS_DIFFERENT,
	BLOCKS_UNSURE,
};

/* What can be told of two stored blocks without reading them. Only one place makes them equal. */
enum likeness window_blocks_compare(const struct window_map *a, unsigned in_a,
				    const struct window_map *b, unsigned in_b);

/* Those of the blocks in `mask` that both have stored, at one place. */
uint64_t window_maps_agree(const struct window_map *a, const struct window_map *b, uint64_t mask);

static inline bool window_map_same(const struct window_map *a, const struct window_map *b)
{
	return a->stored == b->stored && window_maps_agree(a, b, a->stored) == a->stored;
}

/* Whether the block is stored where the checkpoint keeps it, so that replacing it frees nothing. */
bool window_block_is_pinned(struct trans *trans, const struct window_map *map, unsigned block);

/* Maps the blocks in `wanted`, which must not be empty, as the view at `id` sees them. */
int window_resolve(struct trans *trans, uint64_t id, struct window window, uint64_t wanted,
		   struct window_map *map);

/* Advances to the first window, up to `last`, with a key of any ID. Returns 1 if there is one. */
int window_find_next(struct trans *trans, struct window *window, uint64_t last);

/* The blocks that were not holes before a change. */
struct window_before {
	uint64_t used;	     /* in the view */
	uint64_t used_below; /* at the view's floor */
};

/*
 * Takes the blocks in `mask` out of the keys of the view's span, along with all garbage there.
 * What older views hold then shows through, unless the caller covers it with new keys.
 */
int window_clear(struct trans *trans, const struct view *view, struct window window, uint64_t mask,
		 struct window_before *before);

/* Cuts a key down to the blocks in `keep`. A piece of a whiteout stays only if it hides something.
 */
int window_trim(struct trans *trans, const struct bkey *key, uint64_t keep, uint64_t used_below);

/* Makes a hole of a run of blocks, and says how many of them were not one. */
int window_punch(struct trans *trans, const struct view *view, struct window window, uint64_t run,
		 unsigned *removed);

/* Puts the part of `key` that is this run of blocks. Inline data is never split. */
int window_put_part(struct trans *trans, struct window window, const struct bkey *key,
		    unsigned first, unsigned blocks);

/* Puts a key that has no value for each run of blocks in `mask`. */
int window_put_runs(struct trans *trans, uint64_t id, struct window window, uint64_t mask,
		    enum key_type_id type);

/*
 * Where a block was just written. In a list of them, one for each block of a file, the stored
 * blocks of a chunk take the first of its entries, and the others mean nothing.
 */
struct placed_block {
	struct pointer pointer;
	struct block_tag tag;
	uint32_t checksum;  /* CRC32C of what was written, whatever the tag, for the journal */
	struct chunk chunk; /* that starts here, if any */
};

/* Takes from *mask, whose blocks `placed` lists, the first that can be one extent. Counts them. */
unsigned placed_take_run(const struct placed_block *placed, uint64_t *mask);

/* Tells the journal that such a run was written for this transaction. */
int placed_declare(struct trans *trans, const struct placed_block *placed, unsigned blocks);

/* The backpointer that leads to an extent, shared or not, and the block that it is put at. */
struct backpointer_value extent_hint(const struct bkey *key, uint64_t *block);
int extent_put_hint(struct trans *trans, const struct bkey *key);

/*
 * The backpointer at one block of an extent may also serve other pieces of what was written there.
 * Once blocks have left the extent, and before theirs is rewritten, this gives it to one of those.
 */
int extent_hand_on_hint(struct trans *trans, const struct bkey *leaving);

/* Makes the value of an extent of such a run. */
void placed_to_extent(const struct placed_block *placed, unsigned blocks,
		      struct extent_value *extent);

/* Puts the keys for the blocks in `mask`, which `placed` lists in order, and their backpointers. */
int window_put_blocks(struct trans *trans, uint64_t id, struct window window, uint64_t mask,
		      const struct placed_block *placed);

/* Replaces an extent by keys for copies of its blocks, which `placed` lists in order. */
int extent_repoint(struct trans *trans, const struct bkey *key, const struct placed_block *placed);

/*
 * Whether a transaction that walks windows should stop. Each extent that it removes may empty a
 * bucket and drop 64 backpointers, and with one more window that must still fit the journal.
 * Each block of a reflink that it removes may be such an extent.
 */
bool extents_batch_is_full(const struct trans *trans);
