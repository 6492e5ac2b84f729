#include <criterion/criterion.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/closure.h"
#include "base/error.h"
#include "base/worker.h"

TestSuite(closure, .timeout = 60);

static unsigned continuations;
static int continued_with;

static void free_closure(struct closure *closure, int error)
{
	continuations++;
	continued_with = error;
	free(closure);
}

static struct closure *closure_with(unsigned operations)
{
	struct closure *closure = malloc(sizeof(*closure));

	closure_init(closure);
	while (operations--)
		closure_get(closure);
	return closure;
}

Test(closure, continues_once_after_the_last_operation_with_the_first_error)
{
	struct closure *closure = closure_with(3);

	closure_put(closure, 0);
	closure_continue(closure, free_closure);
	closure_put(closure, -ENOSPC);
	cr_assert_eq(continuations, 0);
	closure_put(closure, -EIO);
	cr_assert_eq(continuations, 1);
	cr_assert_eq(continued_with, -ENOSPC);
}

Test(closure, with_no_operations_completes_at_once)
{
	struct closure *closure = closure_with(0);

	cr_assert_eq(closure_wait(closure), 0);
	closure_init(closure);
	closure_continue(closure, free_closure);
	cr_assert_eq(continuations, 1);
}

static void *fail_later(void *closure)
{
	usleep(20000);
	closure_put(closure, error_set(-EIO, "the cable fell out"));
	return NULL;
}

Test(closure, brings_the_waiter_the_message_from_another_thread)
{
	struct closure *closure = closure_with(1);
	pthread_t thread;

	cr_assert_eq(thread_start(&thread, "operation", fail_later, closure), 0);
	cr_assert_eq(closure_wait(closure), -EIO);
	free(closure);
	cr_assert_str_eq(error_message(-EIO), "the cable fell out");
	pthread_join(thread, NULL);
}
