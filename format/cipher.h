/*
 * The keys of an encrypted filesystem, and XChaCha20-Poly1305 under them.
 *
 * Y1. Each purpose has its own key, derived from the master key, so that what was sealed for one
 *     never opens as another.
 * Y2. A nonce is drawn for every write, never derived from a place or a sequence: a crash or a
 *     rewind has those used again.
 * Y3. Keys live only in secret memory (base/secret.h).
 */
#pragma once

#include "format/checksum.h"

enum {
	CIPHER_KEY_BYTES = 32
};

struct cipher_key {
	uint8_t bytes[CIPHER_KEY_BYTES];
};

/* Wherever a pointer to this is NULL, the filesystem is not encrypted. */
struct cipher {
	struct cipher_key master;
	struct cipher_key data, node_headers, bsets, end_marks, journal;
	struct cipher_key super_mac, super_nonce, super_sections;
	struct cipher_key names; /* its start is the key for their hashes */
};

/* With the index, it makes XChaCha20's 24 bytes. */
struct nonce {
	uint8_t bytes[16];
} ON_DISK;

struct sealing {
	const struct cipher_key *key;
	struct nonce nonce;
	uint64_t index;	     /* tells apart the pieces of one write */
	const void *context; /* is authenticated with the bytes, but not encrypted or stored */
	size_t context_size;
};

/* Fills in every other key from the master key. */
void cipher_derive(struct cipher *cipher);

struct nonce nonce_new(void);

/* Encrypts, and returns the tag. `out` may be `in`. */
struct checksum cipher_seal(const struct sealing *how, void *out, const void *in, size_t size);

/* Decrypts, unless the tag is wrong; `out` is then untouched. It may be `in`, or NULL to verify. */
bool cipher_open(const struct sealing *how, void *out, const void *in, size_t size,
		 struct checksum tag);

/* Keyed BLAKE2b. */
struct checksum cipher_mac(const struct cipher_key *key, const void *data, size_t size);
