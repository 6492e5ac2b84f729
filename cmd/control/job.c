#include "cmd/control/job.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <urcu/list.h>

#include "base/error.h"
#include "base/memory.h"
#include "base/worker.h"

enum {
	JOBS_PER_USER = 16,
	BACKLOG_MAX = 256 << 10, /* bytes of output */
};

struct control_job {
	struct control_call call;
	struct cds_list_head link; /* in `running`, until finished */
	char *request;		   /* what call.request points into */
	gid_t *groups;

	ARRAY(char) output;
	size_t collected; /* of the output */
	char phase[CONTROL_PHASE_MAX];
	uint64_t done, total;
	bool finished, cancelled, released;
	int error;
	char message[ERROR_MESSAGE_MAX];
};

/* Jobs are few and spend their time elsewhere, so one lock serves all of them. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static CDS_LIST_HEAD(running);
static bool stopped;

static void job_free(struct control_job *job)
{
	free(job->output.items);
	free(job->groups);
	free(job->request);
	free(job);
}

static int job_write(struct control_call *call, const char *bytes, size_t length)
{
	struct control_job *job = container_of(call, struct control_job, call);

	pthread_mutex_lock(&lock);
	while (job->output.count >= BACKLOG_MAX && !job->cancelled)
		pthread_cond_wait(&changed, &lock);

	int error = job->cancelled ? -ECANCELED : array_reserve(&job->output, length);

	if (!error) {
		memcpy(job->output.items + job->output.count, bytes, length);
		job->output.count += length;
	}
	pthread_mutex_unlock(&lock);
	return error;
}

static int job_progress(void *call, const char *phase, uint64_t done, uint64_t total)
{
	struct control_job *job = container_of(call, struct control_job, call);

	pthread_mutex_lock(&lock);
	snprintf(job->phase, sizeof(job->phase), "%s", phase);
	job->done = done;
	job->total = total;

	int error = job->cancelled ? -ECANCELED : 0;

	pthread_mutex_unlock(&lock);
	return error;
}

static void *job_run(void *arg)
{
	struct control_job *job = arg;
	int error = control_serve(&job->call);

	pthread_mutex_lock(&lock);
	job->error = error;
	if (error)
		snprintf(job->message, sizeof(job->message), "%s", cowfs_error_message(error));
	job->finished = true;
	cds_list_del(&job->link);
	if (job->released)
		job_free(job);
	pthread_cond_broadcast(&changed);
	pthread_mutex_unlock(&lock);
	return NULL;
}

static int job_launch(struct control_job *job)
{
	struct control_job *other;
	unsigned same_user = 0;
	pthread_t thread;
	int error = -EAGAIN;

	pthread_mutex_lock(&lock);
	cds_list_for_each_entry(other, &running, link)
		same_user += other->call.caller.uid == job->call.caller.uid;
	if (stopped)
		error = -ENOTCONN;
	else if (same_user < JOBS_PER_USER)
		error = thread_start(&thread, "cowfs-job", job_run, job) ? -ENOMEM : 0;
	if (!error) {
		pthread_detach(thread);
		cds_list_add(&job->link, &running);
	}
	pthread_mutex_unlock(&lock);
	return error;
}

static void *duplicate(const void *bytes, size_t length)
{
	void *copy = memory_alloc(length + 1);

	return copy && length ? memcpy(copy, bytes, length) : copy;
}

int control_job_start(const struct control_call *origin, const void *request, size_t length,
		      struct control_job **job)
{
	struct control_job *new = memory_zalloc(sizeof(*new));
	int error = -ENOMEM;

	if (!new)
		return error;
	new->request = duplicate(request, length);
	new->groups = duplicate(origin->caller.groups, origin->caller.group_count * sizeof(gid_t));
	new->call = *origin;
	new->call.caller.groups = new->groups;
	new->call.write = job_write;
	new->call.progress = job_progress;
	if (new->request &&new->groups)
		error = control_request_parse(new->request, length, &new->call.request) ?:
			job_launch(new);
	if (error)
		job_free(new);
	else
		*job = new;
	return error;
}

static void collect_output(struct control_job *job, struct control_page *page)
{
	page->length = (uint32_t)MIN(job->output.count - job->collected, sizeof(page->data));
	if (!page->length)
		return;
	memcpy(page->data, job->output.items + job->collected, page->length);
	job->collected += page->length;
	if (job->collected == job->output.count) {
		job->collected = job->output.count = 0;
		pthread_cond_broadcast(&changed);
	}
}

size_t control_job_read(struct control_job *job, struct control_page *page)
{
	memset(page, 0, offsetof(struct control_page, data));
	page->magic = CONTROL_MAGIC;

	pthread_mutex_lock(&lock);
	memcpy(page->phase, job->phase, sizeof(page->phase));
	page->done = job->done;
	page->total = job->total;
	collect_output(job, page);
	if (job->finished && !job->error && !job->output.count) {
		page->state = CONTROL_DONE;
	} else if (job->finished && !page->length) {
		page->state = CONTROL_FAILED;
		page->error = (uint32_t)-job->error;
		page->length = (uint32_t)strlen(job->message);
		memcpy(page->data, job->message, page->length);
	}
	pthread_mutex_unlock(&lock);
	return offsetof(struct control_page, data) + page->length;
}

void control_job_release(struct control_job *job)
{
	if (!job)
		return;
	pthread_mutex_lock(&lock);
	job->cancelled = job->released = true;
	if (job->finished)
		job_free(job);
	pthread_cond_broadcast(&changed);
	pthread_mutex_unlock(&lock);
}

void control_jobs_stop(void)
{
	struct control_job *job;

	pthread_mutex_lock(&lock);
	stopped = true;
	cds_list_for_each_entry(job, &running, link)
		job->cancelled = true;
	pthread_cond_broadcast(&changed);
	while (!cds_list_empty(&running))
		pthread_cond_wait(&changed, &lock);
	pthread_mutex_unlock(&lock);
}
