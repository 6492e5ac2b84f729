/*
 * What the fuzzers are linked with in place of the cipher: it hides nothing and has one tag for
 * all, as if whoever made the image had the key.
 */
#include <string.h>

#include "format/key_slot.h"
#include "tests/support/require.h"

#define TAG ((struct checksum){ 0xc0ffee, 1 })

/* NOLINTBEGIN(*-reserved-identifier): the linker looks these names up. */
__typeof__(cipher_seal) __wrap_cipher_seal;
__typeof__(cipher_open) __wrap_cipher_open;
__typeof__(cipher_mac) __wrap_cipher_mac;
int __wrap_crypto_pwhash(uint8_t *out, unsigned long long size, const char *passphrase,
			 unsigned long long length, const uint8_t *salt, unsigned long long passes,
			 size_t memory, int algorithm);

/* It reads both ends, so that the sanitizer still sees a run out of the buffer. */
struct checksum __wrap_cipher_mac(const struct cipher_key *key, const void *data, size_t size)
{
	const volatile uint8_t *bytes = data;

	if (size)
		(void)(bytes[0] + bytes[size - 1]);
	return TAG;
}

struct checksum __wrap_cipher_seal(const struct sealing *how, void *out, const void *in,
				   size_t size)
{
	if (out)
		memmove(out, in, size);
	return __wrap_cipher_mac(how->key, in, size);
}

bool __wrap_cipher_open(const struct sealing *how, void *out, const void *in, size_t size,
			struct checksum tag)
{
	return checksum_equal(tag, __wrap_cipher_seal(how, out, in, size));
}

int __wrap_crypto_pwhash(uint8_t *out, unsigned long long size, const char *passphrase,
			 unsigned long long length, const uint8_t *salt, unsigned long long passes,
			 size_t memory, int algorithm)
{
	REQUIRE(passes <= KEY_PASSES_MAX && memory <= KEY_MEMORY_KIB_MAX * KIB);
	memset(out, 0, size);
	return 0;
}
/* NOLINTEND(*-reserved-identifier) */
