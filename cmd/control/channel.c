#include "cmd/control/channel.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum {
	STAGED_TOTAL_MAX = 4 * CONTROL_REQUEST_MAX
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static size_t staged_total;

static int append(struct control_channel *channel, const void *bytes, size_t length)
{
	if (channel->job)
		return -EBUSY;
	if (channel->staged.count + length > CONTROL_REQUEST_MAX)
		return -E2BIG;
	if (array_reserve(&channel->staged, length + 1))
		return -ENOMEM;
	memcpy(channel->staged.items + channel->staged.count, bytes, length);
	channel->staged.count += length;
	staged_total += length;
	return 0;
}

static void shorten(struct control_channel *channel, size_t length)
{
	channel->staged.count -= length;
	staged_total -= length;
	if (channel->staged.count)
		return;
	free(channel->staged.items);
	memset(&channel->staged, 0, sizeof(channel->staged));
}

int control_channel_stage(struct control_channel *channel, const void *bytes, size_t length)
{
	pthread_mutex_lock(&lock);

	int error = staged_total > STAGED_TOTAL_MAX ? -EAGAIN : append(channel, bytes, length);

	pthread_mutex_unlock(&lock);
	return error;
}

int control_channel_start(struct control_channel *channel, const struct control_call *origin,
			  const void *bytes, size_t length)
{
	pthread_mutex_lock(&lock);

	int error = append(channel, bytes, length);

	if (!error) {
		error = control_job_start(origin, channel->staged.items, channel->staged.count,
					  &channel->job);
		/* A client that is to try again sends only the last part. */
		shorten(channel, error == -EAGAIN ? length : channel->staged.count);
	}
	pthread_mutex_unlock(&lock);
	return error;
}

int control_channel_read(struct control_channel *channel, struct control_page *page)
{
	pthread_mutex_lock(&lock);

	struct control_job *job = channel->job;

	pthread_mutex_unlock(&lock);
	return job ? (int)control_job_read(job, page) : -ESRCH;
}

void control_channel_close(struct control_channel *channel)
{
	control_job_release(channel->job);
	if (!channel->staged.items)
		return;
	pthread_mutex_lock(&lock);
	shorten(channel, channel->staged.count);
	pthread_mutex_unlock(&lock);
}
