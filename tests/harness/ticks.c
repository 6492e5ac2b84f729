#include "tests/harness/ticks.h"

#include <stdatomic.h>

#include "base/clock.h"

/* So that days pass in a run. */
#define TICK_NS UINT64_C(41123456789)

static _Atomic uint64_t ticks;
static _Thread_local uint64_t own_tick;

void ticks_restart(void)
{
	ticks = 0;
	tick();
	wall_clock_replace(time_now);
}

void tick(void)
{
	/* Relaxed, or ticking would order the threads and hide their races. */
	own_tick = atomic_fetch_add_explicit(&ticks, 1, memory_order_relaxed) + 1;
}

struct timespec time_now(void)
{
	uint64_t count = own_tick ?: atomic_load_explicit(&ticks, memory_order_relaxed);

	return timespec_from_ns(FIRST_SECOND * NS_PER_SECOND + count * TICK_NS);
}
