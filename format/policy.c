#include "format/policy.h"

#include <inttypes.h>

#include "base/text.h"
#include "format/names.h"

static size_t path_length(const struct bkey *key)
{
	const struct policy_value *policy = key->value;

	return key->size - sizeof(*policy) - policy->name_length;
}

const char *policy_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct policy_value *policy = key->value;

	if (!key->pos.offset ||
	    !bpos_equal(key->pos, POLICY_POS(key->pos.offset, (uint32_t)key->pos.snapshot)))
		return "policy at a wrong position";
	if (!policy->every)
		return "policy has no interval";
	if (key->size <= sizeof(*policy) + policy->name_length)
		return "policy has no path";
	if (policy->dir ? !file_name_valid(policy_text(policy), policy->name_length) :
			  policy->name_length)
		return "policy has an invalid name";

	const char *path = policy_text(policy) + policy->name_length;

	if (*path != '/' || path_length(key) > SNAPSHOT_PATH_MAX ||
	    memchr(path, 0, path_length(key)))
		return "policy has an invalid path";
	return NULL;
}

void policy_print(FILE *out, const struct bkey *key)
{
	const struct policy_value *policy = key->value;

	fprintf(out, " every=%" PRIu32 " keep", policy->every);
	for (int i = 0; i < POLICY_RULES; i++)
		fprintf(out, "%c%" PRIu32, i ? ',' : '=', policy->keep[i]);
	fprintf(out, " owner=%" PRIu32 " inode=%" PRIu64 " dir=%" PRIu64 " name=", policy->owner,
		policy->inode, policy->dir);
	text_print(out, policy_text(policy), policy->name_length);
	fputs(" path=", out);
	text_print(out, policy_text(policy) + policy->name_length, path_length(key));
}
