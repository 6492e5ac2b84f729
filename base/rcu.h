/*
 * Read-copy-update, through the flavour of liburcu that needs no registration, since the
 * library runs on its callers' threads. A reader must not block between enter and leave.
 *
 * liburcu tells ThreadSanitizer nothing, so these tell it that readers precede a grace period.
 */
#pragma once

#include <urcu/urcu-bp.h>

#if defined(__SANITIZE_THREAD__)
#include <sanitizer/tsan_interface.h>
#define RCU_ANNOTATE(edge) __tsan_##edge(&urcu_bp_annotation)
__attribute__((weak)) char urcu_bp_annotation;
#else
#define RCU_ANNOTATE(edge) ((void)0)
#endif

static inline void rcu_enter(void)
{
	urcu_bp_read_lock();
}

static inline void rcu_leave(void)
{
	RCU_ANNOTATE(release);
	urcu_bp_read_unlock();
}

/* Returns once every reader that had entered has left. */
static inline void rcu_wait(void)
{
	urcu_bp_synchronize_rcu();
	RCU_ANNOTATE(acquire);
}
