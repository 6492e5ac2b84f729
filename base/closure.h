/*
 * Closures: waiting for, or continuing after, a group of asynchronous operations.
 *
 * C1. A closure starts with one reference, its owner's. Each operation holds another.
 * C2. It completes when the last is dropped, with the first error that any reported, and
 *     that error's message.
 * C3. Once closure_wait() has returned or the continuation has begun, no operation touches
 *     the closure again, so it may be freed.
 */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

struct closure;
typedef void closure_fn(struct closure *closure, int error);

struct closure {
	_Atomic uint32_t state;
	_Atomic int error;
	char *message;
	closure_fn *continuation;
};

void closure_init(struct closure *closure);
void closure_get(struct closure *closure);
void closure_put(struct closure *closure, int error);

/* Drops the owner's reference, waits for completion and returns the error. */
int closure_wait(struct closure *closure);

/* Drops the owner's reference. Whoever drops the last runs `continuation`, which must not block. */
void closure_continue(struct closure *closure, closure_fn *continuation);
