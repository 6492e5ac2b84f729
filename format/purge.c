#include "format/purge.h"

#include <inttypes.h>

const char *purge_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct purge_value *purge = key->value;

	if (!bpos_equal(key->pos, PURGE_POS))
		return "purge at a wrong position";
	return purge->stage < PURGE_VIEWS || purge->stage > PURGE_KEYS ?
		"unknown stage of a purge" :
		NULL;
}

const char *purge_set_validate(const struct bkey *key, const struct geometry *geometry)
{
	uint64_t first = key->pos.offset * 64;
	uint64_t inodes = ((const struct purge_set_value *)key->value)->inodes;

	if (!bpos_equal(key->pos, PURGE_SET_POS(first)))
		return "purge set at a wrong position";
	if (!inodes || ((first + bit_first(inodes)) & INODE_NUMBER_MASK) <= ROOT_INODE)
		return "purge set is empty, or has a root";
	return NULL;
}

void purge_print(FILE *out, const struct bkey *key)
{
	static const char *const stages[] = { NULL, "views", "names", "keys" };
	const struct purge_value *purge = key->value;

	fprintf(out, " stage=%s entry=%" PRIu64 ":%" PRIu64 " uncounted=%" PRIu64,
		stages[purge->stage], purge->entry.dir, purge->entry.hash, purge->uncounted);
}

void purge_set_print(FILE *out, const struct bkey *key)
{
	fprintf(out, " from=%" PRIu64 " inodes=%#" PRIx64, key->pos.offset * 64,
		((const struct purge_set_value *)key->value)->inodes);
}
