/*
 * Jobs: control calls that run in the background while their client collects the output.
 *
 * J1. No function here waits for a job, except control_jobs_stop().
 * J2. A job whose output is not collected pauses, so its memory is bounded.
 * J3. The number of jobs that run for one user is bounded.
 */
#pragma once

#include "cmd/control/call.h"
#include "cmd/control/protocol.h"

struct control_job;

/*
 * Parses a request and starts serving it. Of `origin`, only the host, the caller and the place
 * count, and they are copied. -EAGAIN if the caller has too many jobs.
 */
int control_job_start(const struct control_call *origin, const void *request, size_t length,
		      struct control_job **job);

/* Fills `page` with the state and the next output, and returns how many of its bytes count. */
size_t control_job_read(struct control_job *job, struct control_page *page);

/* Cancels the job if it still runs, and gives up the pointer. Accepts NULL. */
void control_job_release(struct control_job *job);

/* Cancels all jobs, waits until none runs, and refuses new ones. */
void control_jobs_stop(void);
