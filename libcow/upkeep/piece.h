/*
 * File data as its keys hold it, whichever views see it. Dedup and defrag work on it so, and thus
 * serve all snapshots at once.
 *
 * P1. They take no file's lock. They read, and then commit only where the keys still lead to the
 *     blocks that they read. A block keeps its bytes for as long as it keeps its identity, unless
 *     it has no tag: those are overwritten in place.
 * P2. A key is only ever replaced by keys of the same ID for the same bytes, so no view can tell.
 */
#pragma once

#include "format/dedup.h"
#include "libcow/data/extents.h"

struct cowfs;

/* Some blocks of a window, at one snapshot ID. */
struct piece {
	struct window window;
	uint64_t id;
	uint64_t mask;
};

static inline struct block_place piece_place(const struct piece *piece, unsigned block)
{
	return (struct block_place){ piece->window.inode, piece->id,
				     piece->window.index * WINDOW_BLOCKS + block };
}

/* The run of `blocks` from a place on, which must lie in one window. */
static inline struct piece piece_at(struct block_place place, unsigned blocks)
{
	return (struct piece){ { place.inode, place.block / WINDOW_BLOCKS },
			       place.id,
			       bit_range(place.block % WINDOW_BLOCKS, blocks) };
}

static inline bool piece_has(const struct piece *piece, struct block_place place)
{
	return place.inode == piece->window.inode && place.id == piece->id &&
		place.block / WINDOW_BLOCKS == piece->window.index &&
		bit_test(piece->mask, place.block % WINDOW_BLOCKS);
}

struct block_identity {
	struct pointer pointer;
	uint8_t in_chunk;
	uint8_t tag_kind; /* a nocow file takes a block's tag away before it overwrites it */
} ON_DISK;

static inline struct block_identity block_identity(const struct window_map *map, unsigned block)
{
	uint8_t in_chunk = bit_test(map->compressed, block) ? map->in_share[block] : 0;

	return (struct block_identity){ map->pointers[block], in_chunk, map->tags[block].kind };
}

static inline bool block_identity_equal(struct block_identity a, struct block_identity b)
{
	return !memcmp(&a, &b, sizeof(a));
}

/* The stored blocks of a map that are seen through keys of that very ID, and those with no tag. */
uint64_t map_own_blocks(const struct window_map *map, uint64_t id);
uint64_t map_untagged_blocks(const struct window_map *map);

/* Takes the piece's blocks out of the keys of its ID. The caller must put others for them. */
int piece_clear(struct trans *trans, const struct piece *piece);

/* A piece as it was read. It starts as all zeros, and may be used again and again. */
struct sample {
	struct piece piece;
	struct window_map map;
	uint8_t *buffer; /* for the whole window; to be released with free() */
};

static inline const uint8_t *sample_block(const struct sample *sample, unsigned block)
{
	return sample->buffer + block * BLOCK_BYTES;
}

/* Maps a piece as its ID sees it, and narrows the sample's to the blocks that are stored. */
int sample_locate(struct cowfs *fs, struct sample *sample, struct piece piece);

/*
 * Reads the sample's piece, and narrows it to the blocks that could be had. The bytes of those that
 * are damaged, and have not just moved, are added to `unreadable` unless that is NULL.
 */
int sample_fetch(struct cowfs *fs, struct sample *sample, uint64_t *unreadable);
