/*
 * Sleeping on a word of memory. A sleeper names its channels, as a mask, and a waker wakes only
 * those that share one. Wake-ups may be spurious, so waking a word that was just freed is harmless.
 */
#pragma once

#include <limits.h>
#include <linux/futex.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"

#define ALL_CHANNELS UINT32_MAX

/* Sleeps if *word is still `expected`, until `deadline_ns` on the monotonic clock unless it is 0.
 */
static inline void futex_wait(_Atomic uint32_t *word, uint32_t expected, uint32_t channels,
			      uint64_t deadline_ns)
{
	struct timespec deadline = timespec_from_ns(deadline_ns);

	syscall(SYS_futex, word, FUTEX_WAIT_BITSET_PRIVATE, expected,
		deadline_ns ? &deadline : NULL, NULL, channels);
}

static inline void futex_wake(_Atomic uint32_t *word, uint32_t channels)
{
	syscall(SYS_futex, word, FUTEX_WAKE_BITSET_PRIVATE, INT_MAX, NULL, NULL, channels);
}

/* One turn of a spin loop. */
static inline void cpu_relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("yield");
#endif
}
