/* From blocks of a file to what is stored: first compressed, then encrypted or checksummed. */
#pragma once

#include "format/property.h"
#include "libcow/data/extents.h"

/* All zeros is CRC32C and no compression. An encrypted filesystem ignores `tag_kind`. */
struct encoding {
	uint8_t tag_kind;
	struct compression compression;
	struct redundancy redundancy; /* all zeros is that of the root directory */
};

struct encoding encoding_for(struct properties properties);

/*
 * Encodes the blocks of `mask`, which `blocks` lists in order. `stored` and `placed` have a place
 * for each; see struct placed_block. Only the pointers are left to be filled in.
 */
void encode_blocks(const struct tag_keys *keys, struct encoding encoding, const void *const *blocks,
		   uint64_t mask, uint8_t *stored, struct placed_block *placed);

/* The same for a chunk whose bytes are in `stored` already, with zeros to the end of a block. */
void encode_chunk(const struct tag_keys *keys, enum tag_kind kind, struct chunk chunk,
		  uint8_t *stored, struct placed_block *placed);
