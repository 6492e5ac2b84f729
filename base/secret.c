#include "base/secret.h"

#include <sodium.h>
#include <stdatomic.h>

#include "base/error.h"

#define STACK_WIPE_BYTES (16 * KIB)

static void lock(void *secret, size_t size)
{
	static atomic_flag warned = ATOMIC_FLAG_INIT;

	if (sodium_mlock(secret, size) && !atomic_flag_test_and_set(&warned))
		log_line("cannot lock keys in memory, so they may reach swap: %m; raise ulimit -l");
}

void *secret_alloc(size_t size)
{
	/* It ends where a page does, so only its size aligns it. */
	size_t aligned = ROUND_UP(size, _Alignof(max_align_t));
	void *secret = sodium_init() < 0 ? NULL : sodium_malloc(aligned);

	if (secret) {
		lock(secret, size); /* libsodium has tried, but does not tell */
		sodium_memzero(secret, size);
	}
	return secret;
}

void secret_free(void *secret)
{
	sodium_free(secret);
}

__attribute__((noinline)) void secret_wipe_stack(void)
{
	uint8_t below[STACK_WIPE_BYTES];

	sodium_memzero(below, sizeof(below));
}
