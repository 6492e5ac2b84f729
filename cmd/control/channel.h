/* What one open directory keeps of the protocol: a request that is arriving, and then its job. */
#pragma once

#include "base/memory.h"
#include "cmd/control/job.h"

/* All zeros is an unused one. Any number of threads may use it, until it is closed. */
struct control_channel {
	ARRAY(char) staged;
	struct control_job *job;
};

/* -E2BIG for a request that is too long, and -EAGAIN while others take up all the room. */
int control_channel_stage(struct control_channel *channel, const void *bytes, size_t length);

/* control_job_start() for what was staged followed by `bytes`. -EBUSY if there is a job. */
int control_channel_start(struct control_channel *channel, const struct control_call *origin,
			  const void *bytes, size_t length);

/* control_job_read(), or -ESRCH. */
int control_channel_read(struct control_channel *channel, struct control_page *page);

void control_channel_close(struct control_channel *channel);
