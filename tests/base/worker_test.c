#include <criterion/criterion.h>
#include <signal.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/worker.h"
#include "tests/base/contention.h"

TestSuite(worker, .timeout = 120);

enum {
	AN_HOUR_MS = 3600 * 1000
};

static struct worker worker;
static _Atomic unsigned begun, ended;
static _Atomic bool blocks_signals;

static void run_slowly(void *arg)
{
	sigset_t mask;

	pthread_sigmask(SIG_BLOCK, NULL, &mask);
	blocks_signals = sigismember(&mask, SIGTERM) && sigismember(&mask, SIGINT);
	begun++;
	usleep(30000);
	ended++;
}

static void start(void)
{
	cr_assert_eq(worker_start(&worker, "a name longer than the kernel takes", run_slowly, NULL),
		     0);
}

static void await_runs_begun(unsigned count)
{
	while (begun < count)
		usleep(200);
}

Test(worker, a_request_during_a_run_causes_another_and_stopping_waits_for_it)
{
	start();
	worker_kick(&worker);
	await_runs_begun(1);
	worker_kick(&worker);
	await_runs_begun(2);
	worker_stop(&worker);
	cr_assert_eq(ended, 2);
	cr_assert(blocks_signals);
}

Test(worker, a_scheduled_run_is_neither_early_nor_put_off)
{
	uint64_t start_ns = monotonic_ns();

	start();
	worker_schedule(&worker, 50);
	worker_schedule(&worker, AN_HOUR_MS);
	await_runs_begun(1);
	cr_assert_geq(monotonic_ns() - start_ns, 50 * NS_PER_MS);
	worker_stop(&worker);
}

Test(worker, a_kick_overtakes_a_schedule)
{
	start();
	worker_schedule(&worker, AN_HOUR_MS);
	worker_kick(&worker);
	await_runs_begun(1);
	worker_stop(&worker);
	cr_assert_eq(ended, 1);
}

Test(worker, ignores_requests_unless_it_is_running)
{
	worker_kick(&worker);
	worker_stop(&worker);
	start();
	worker_schedule(&worker, UINT64_MAX);
	usleep(20000);
	worker_stop(&worker);
	worker_kick(&worker);
	start();
	usleep(20000);
	worker_stop(&worker);
	cr_assert_eq(begun, 0);
}

Test(worker, loses_no_request_under_contention)
{
	cr_assert_eq(contend_for_worker(), 0);
}
