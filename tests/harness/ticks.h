/*
 * The clock that cowfs sees under a harness. It stands still during an operation and is never the
 * same in two, so the model knows every time exactly.
 */
#pragma once

#include <stdbool.h>
#include <time.h>

#define FIRST_SECOND 1000000000

/* Puts it in the wall clock's place, at its start. No other thread may be running. */
void ticks_restart(void);

/* Moves it on, for the calling thread. */
void tick(void);
struct timespec time_now(void);

static inline bool time_before(struct timespec a, struct timespec b)
{
	return a.tv_sec != b.tv_sec ? a.tv_sec < b.tv_sec : a.tv_nsec < b.tv_nsec;
}

static inline bool times_equal(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}
