#include "tests/support/test_key.h"

#include <stdlib.h>

struct cowfs_format_options test_encrypted_if(bool encrypted, struct cowfs_format_options options)
{
	if (encrypted || getenv("COWFS_ENCRYPT")) {
		options.passphrase = TEST_PASSPHRASE;
		options.passphrase_length = strlen(TEST_PASSPHRASE);
		options.key_cost = COWFS_KEY_COST_TEST;
	}
	return options;
}

static bool unwrap(const struct key_slots *slots, struct cowfs_key *key)
{
	const struct passphrase passphrase = { TEST_PASSPHRASE, strlen(TEST_PASSPHRASE) };

	for (const struct key_slot *slot = slots->slot; slot < slots->slot + KEY_SLOTS; slot++) {
		if (key_slot_unwrap(slot, passphrase, &key->cipher.master) > 0) {
			cipher_derive(&key->cipher);
			memcpy(key->salt, slot->salt, sizeof(key->salt));
			return true;
		}
	}
	return false;
}

const struct cowfs_key *test_key(struct sim_disk *disk)
{
	static _Thread_local struct cowfs_key key;
	struct sim_parts parts = sim_disk_parts(disk);
	struct super super;

	for (unsigned i = 0; i < SUPER_COPIES * parts.count; i++) {
		const uint64_t *start = &parts.start[i / SUPER_COPIES];
		struct super_layout layout = super_layout_for((start[1] - start[0]) / BUCKET_BYTES);
		uint64_t offset = start[0] + layout.offset[i % SUPER_COPIES];

		sim_disk_peek(disk, &super.header, sizeof(super.header), offset);
		if (!super_is_encrypted(&super))
			continue;
		sim_disk_peek(disk, &super, sizeof(super), offset);
		if (super_is_intact(&super) && !super_validate(&super) &&
		    unwrap(super_key_slots(&super), &key))
			return &key;
	}
	return NULL;
}
