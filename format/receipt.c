#include "format/receipt.h"

#include <inttypes.h>

#include "base/text.h"
#include "format/names.h"

const char *receipt_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct receipt_value *receipt = key->value;
	size_t length = key->size - sizeof(*receipt);

	if (!key->pos.offset || !bpos_equal(key->pos, RECEIPT_POS(key->pos.offset)))
		return "receipt at a wrong position";
	if (!receipt->within || (length && !file_name_valid(receipt_name(receipt), length)))
		return "receipt has an invalid destination";
	if (receipt->highest > INODE_NUMBER_MASK || receipt->position.phase > PHASE_DONE)
		return "receipt has an invalid place in its stream";
	return NULL;
}

void receipt_print(FILE *out, const struct bkey *key)
{
	static const char *const phases[] = { "unlinks", "files", "done" };
	const struct receipt_value *receipt = key->value;

	fprintf(out, " within=%" PRIu64 " inode=%" PRIu64 " name=\"", receipt->within,
		receipt->inode);
	text_print(out, receipt_name(receipt), key->size - sizeof(*receipt));
	fprintf(out, "\" highest=%" PRIu64 " position=%s:%" PRIu64 ":%" PRIu64, receipt->highest,
		phases[receipt->position.phase], receipt->position.inode, receipt->position.offset);
}
