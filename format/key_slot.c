#include "format/key_slot.h"

#include <inttypes.h>
#include <sodium.h>

#include "base/error.h"
#include "base/random.h"
#include "base/secret.h"

_Static_assert(KEY_SALT_BYTES == crypto_pwhash_argon2id_SALTBYTES, "the salt is Argon2's");

static const char *key_slot_validate(const struct key_slot *slot)
{
	const struct key_cost cost = slot->cost;

	if (slot->derivation == DERIVATION_NONE)
		return sodium_is_zero((const uint8_t *)slot, sizeof(*slot)) ?
			NULL :
			"unused key slot is not empty";
	if (slot->derivation != DERIVATION_ARGON2ID)
		return "unknown key derivation";
	if (!cost.passes || cost.passes > KEY_PASSES_MAX || cost.memory_kib < KEY_MEMORY_KIB_MIN ||
	    cost.memory_kib > KEY_MEMORY_KIB_MAX)
		return "key slot has a cost out of range";
	return timestamp_valid(slot->created) ? NULL : "key slot has a wrong time";
}

unsigned key_slots_used(const struct key_slots *slots)
{
	unsigned used = 0;

	for (unsigned i = 0; i < KEY_SLOTS; i++)
		used += slots->slot[i].derivation != DERIVATION_NONE;
	return used;
}

const char *key_slots_validate(const struct key_slots *slots)
{
	const char *why = key_slots_used(slots) ? NULL : "no key slot is in use";

	for (unsigned i = 0; i < KEY_SLOTS && !why; i++)
		why = key_slot_validate(&slots->slot[i]);
	return why;
}

void key_slots_print(FILE *out, const struct key_slots *slots)
{
	for (unsigned i = 0; i < KEY_SLOTS; i++) {
		const struct key_slot *slot = &slots->slot[i];

		if (slot->derivation == DERIVATION_NONE)
			continue;
		fprintf(out,
			"key slot %u  argon2id, %" PRIu32 " passes over %" PRIu32 " KiB, made ", i,
			slot->cost.passes, slot->cost.memory_kib);
		timestamp_print(out, slot->created);
		fputc('\n', out);
	}
}

/* The key that wraps the slot's, for the caller to pass to secret_free(); or NULL. */
static struct cipher_key *stretch(const struct key_slot *slot, struct passphrase passphrase)
{
	struct cipher_key *key = secret_alloc(sizeof(*key));

	if (key &&
	    !crypto_pwhash(key->bytes, sizeof(key->bytes), passphrase.bytes, passphrase.length,
			   slot->salt, slot->cost.passes, slot->cost.memory_kib * KIB,
			   crypto_pwhash_ALG_ARGON2ID13))
		return key;
	secret_free(key);
	error_record(-ENOMEM, "the passphrase takes %" PRIu32 " KiB of memory, which are not free",
		     slot->cost.memory_kib);
	return NULL;
}

static struct sealing sealing_of(const struct key_slot *slot, const struct cipher_key *key)
{
	return (struct sealing){ key, slot->nonce, 0, slot, offsetof(struct key_slot, nonce) };
}

int key_slot_wrap(struct key_slot *slot, struct passphrase passphrase,
		  const struct cipher_key *master)
{
	slot->derivation = DERIVATION_ARGON2ID;
	slot->nonce = nonce_new();
	random_bytes(slot->salt, sizeof(slot->salt));

	struct cipher_key *key = stretch(slot, passphrase);
	const struct sealing how = sealing_of(slot, key);

	if (!key)
		return -ENOMEM;
	slot->tag = cipher_seal(&how, &slot->wrapped, master, sizeof(*master));
	secret_free(key);
	secret_wipe_stack();
	return 0;
}

int key_slot_unwrap(const struct key_slot *slot, struct passphrase passphrase,
		    struct cipher_key *master)
{
	if (slot->derivation == DERIVATION_NONE)
		return 0;

	struct cipher_key *key = stretch(slot, passphrase);
	const struct sealing how = sealing_of(slot, key);

	if (!key)
		return -ENOMEM;

	bool opened = cipher_open(&how, master, &slot->wrapped, sizeof(*master), slot->tag);

	secret_free(key);
	secret_wipe_stack();
	return opened;
}
