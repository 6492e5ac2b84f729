#include "base/closure.h"

#include <stdlib.h>
#include <string.h>

#include "base/error.h"
#include "base/futex.h"

/* The state is a count of references, and what the owner asked for when it dropped its own. */
enum {
	REFERENCES = (1 << 29) - 1,
	OWNER_WAITS = 1 << 29,
	OWNER_CONTINUES = 1 << 30,
};

void closure_init(struct closure *closure)
{
	atomic_init(&closure->state, 1);
	atomic_init(&closure->error, 0);
	closure->message = NULL;
	closure->continuation = NULL;
}

void closure_get(struct closure *closure)
{
	atomic_fetch_add_explicit(&closure->state, 1, memory_order_relaxed);
}

/* Gives the calling thread the message that the failed operation left on its own. */
static int take_result(struct closure *closure)
{
	if (closure->message) {
		error_record(closure->error, "%s", closure->message);
		free(closure->message);
		closure->message = NULL;
	}
	return closure->error;
}

void closure_put(struct closure *closure, int error)
{
	int none = 0;

	/* If this copy cannot be made, only the wording is lost. */
	if (error && atomic_compare_exchange_strong(&closure->error, &none, error))
		closure->message = strdup(error_message(error));

	uint32_t state = --closure->state;

	if (state == OWNER_WAITS)
		futex_wake(&closure->state, ALL_CHANNELS);
	else if (state == OWNER_CONTINUES)
		closure->continuation(closure, take_result(closure));
}

int closure_wait(struct closure *closure)
{
	closure->state += OWNER_WAITS - 1;
	for (uint32_t state; (state = closure->state) & REFERENCES;)
		futex_wait(&closure->state, state, ALL_CHANNELS, 0);
	return take_result(closure);
}

void closure_continue(struct closure *closure, closure_fn *continuation)
{
	closure->continuation = continuation;
	closure->state |= OWNER_CONTINUES;
	closure_put(closure, 0);
}
