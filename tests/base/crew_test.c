#include "base/crew.h"

#include <criterion/criterion.h>
#include <sched.h>
#include <stdatomic.h>

static struct crew crew;
static _Atomic unsigned calls[100];

static void start(void)
{
	crew_init(&crew);
}

TestSuite(crew, .init = start, .timeout = 60);

static void count_call(void *arg, size_t index)
{
	calls[index]++;
}

static void expect_each_index_once(void)
{
	for (size_t count = 0; count <= ARRAY_SIZE(calls); count++) {
		crew_for_each(&crew, count, count_call, NULL);
		for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
			if (atomic_exchange(&calls[i], 0) != (i < count))
				cr_assert_fail("index %zu of %zu", i, count);
	}
}

static _Atomic unsigned begun, ended;
static _Atomic bool released;

static void wait_for_release(struct crew_job *job)
{
	begun++;
	while (!released)
		sched_yield();
	ended++;
}

Test(crew, with_no_threads_a_loop_runs_and_a_job_is_refused)
{
	expect_each_index_once();
	cr_assert(!crew_post(&crew, &(struct crew_job){ .run = wait_for_release }));
	crew_destroy(&crew);
}

static void meet_all_four(void *arg, size_t index)
{
	begun++;
	while (begun < 4)
		sched_yield();
}

Test(crew, a_loop_runs_on_several_threads_at_once)
{
	crew.limit = 8;
	crew_for_each(&crew, 4, meet_all_four, NULL);
	expect_each_index_once();
	crew_destroy(&crew);
}

Test(crew, a_loop_does_not_wait_for_threads_that_are_busy_and_no_job_is_dropped)
{
	struct crew_job jobs[6];

	crew.limit = 4;
	for (size_t i = 0; i < ARRAY_SIZE(jobs); i++) {
		jobs[i].run = wait_for_release;
		cr_assert(crew_post(&crew, &jobs[i]));
	}
	expect_each_index_once();
	released = true;
	crew_destroy(&crew);
	cr_assert_eq(ended, ARRAY_SIZE(jobs));
}
