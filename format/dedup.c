#include "format/dedup.h"

#include <inttypes.h>

#include "format/extent.h"
#include "format/snapshot.h"

struct dedup_entry dedup_entry_of(const struct bkey *key)
{
	uint64_t word = ((const struct dedup_value *)key->value)->word;
	struct bpos pos = key->pos;

	if (key->type == KEY_DEDUP_HASH)
		return (struct dedup_entry){ pos.inode, { pos.offset, pos.snapshot, word } };
	return (struct dedup_entry){ word, { pos.inode, pos.offset, pos.snapshot } };
}

struct bkey dedup_key(struct dedup_entry entry, enum key_type_id type, struct dedup_value *value)
{
	struct block_place place = entry.place;

	value->word = type == KEY_DEDUP_HASH ? place.block : entry.hash;
	return BKEY(type == KEY_DEDUP_HASH ? POS(entry.hash, place.inode, place.id) :
					     POS(place.inode, place.id, place.block),
		    type, value);
}

const char *dedup_validate(const struct bkey *key, const struct geometry *geometry)
{
	struct dedup_entry entry = dedup_entry_of(key);

	if (!(entry.hash & DEDUP_HASH_BIT))
		return "hash lacks its top bit";
	if (entry.place.inode & DEDUP_HASH_BIT || !snapshot_id_valid(entry.place.id))
		return "invalid inode or snapshot ID";
	return entry.place.block / WINDOW_BLOCKS > WINDOW_MAX ? "block is beyond any file" : NULL;
}

void dedup_print(FILE *out, const struct bkey *key)
{
	struct dedup_entry entry = dedup_entry_of(key);

	fprintf(out, " hash=%016" PRIx64 " inode=%" PRIu64 " block=%" PRIu64, entry.hash,
		entry.place.inode, entry.place.block);
}
