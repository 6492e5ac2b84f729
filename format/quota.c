#include "format/quota.h"

#include <inttypes.h>

struct account_text account_text(uint64_t account)
{
	struct account_text result = { "the subvolume" };

	if (account)
		snprintf(result.text, sizeof(result.text), "%s %" PRIu32,
			 account_kind(account) == ACCOUNT_USER ? "user" : "group",
			 (uint32_t)account);
	return result;
}

static bool account_valid(uint64_t account)
{
	return !account || (account >> 32 > ACCOUNT_ALL && account >> 32 < ACCOUNT_KINDS);
}

static void print_account(FILE *out, uint64_t account)
{
	if (account)
		fprintf(out, " %s=%" PRIu32, account_kind(account) == ACCOUNT_USER ? "uid" : "gid",
			(uint32_t)account);
}

const char *usage_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct usage_value *usage = key->value;

	if (!(key->pos.inode & INODE_NUMBER_MASK))
		return "usage at a wrong position";
	return usage->blocks > INT64_MAX || usage->inodes > INT64_MAX ? "usage is too large" : NULL;
}

void usage_print(FILE *out, const struct bkey *key)
{
	const struct usage_value *usage = key->value;

	fprintf(out, " uid=%" PRIu32 " gid=%" PRIu32, owner_uid(key->pos.offset),
		owner_gid(key->pos.offset));
	fprintf(out, " blocks=%" PRIu64 " inodes=%" PRIu64, usage->blocks, usage->inodes);
}

const char *limit_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct limit_value *limit = key->value;

	if (!key->pos.offset || !account_valid(key->pos.snapshot) ||
	    !bpos_equal(key->pos, LIMIT_POS(key->pos.offset, key->pos.snapshot)))
		return "limit at a wrong position";
	return limit->bytes || limit->inodes ? NULL : "limit limits nothing";
}

void limit_print(FILE *out, const struct bkey *key)
{
	const struct limit_value *limit = key->value;

	print_account(out, key->pos.snapshot);
	fprintf(out, " bytes=%" PRIu64 " inodes=%" PRIu64, limit->bytes, limit->inodes);
}
