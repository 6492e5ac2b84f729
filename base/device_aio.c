/*
 * Asynchronous transfers through libaio, completed by one thread per device.
 *
 * The queue starts with the first transfer, so opening a device starts no thread. Whatever cannot
 * be queued, for want of memory, a slot or direct I/O, is done at once by the submitter.
 */
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/device_file.h"
#include "base/memory.h"
#include "base/worker.h"

enum {
	QUEUE_DEPTH = 128,
	EVENT_BATCH = 32
};

struct request {
	struct iocb iocb;
	struct device_io io;
	/* Stored last and loaded first: ThreadSanitizer cannot see the order the kernel gives. */
	struct closure *_Atomic closure;
};

static void complete(struct device *device, struct request *request, long result)
{
	struct closure *closure = atomic_load_explicit(&request->closure, memory_order_acquire);
	struct device_io io = request->io;
	int error = result < 0 ? (int)result : 0;

	free(request);
	/* A short transfer does not say why. Doing it again either finishes it or does. */
	if (!error && (size_t)result != io.length)
		error = file_device_transfer(device, &io);
	device_complete(device, &io, closure, error);
}

static void *reap_completions(void *arg)
{
	struct file_device *file = arg;
	struct io_event events[EVENT_BATCH];
	eventfd_t signals;

	while (!file->aio.stopping) {
		int count = io_getevents(file->aio.context, 0, EVENT_BATCH, events,
					 &(struct timespec){ 0 });

		for (int i = 0; i < count; i++)
			complete(&file->device, events[i].data, (long)events[i].res);
		if (count == 0)
			eventfd_read(file->aio.event_fd, &signals);
	}
	return NULL;
}

static bool start_queue(struct file_device *file)
{
	struct aio_queue *queue = &file->aio;

	queue->event_fd = eventfd(0, EFD_CLOEXEC);
	if (queue->event_fd < 0)
		return false;
	if (io_setup(QUEUE_DEPTH, &queue->context) == 0) {
		if (thread_start(&queue->thread, "cowfs-io", reap_completions, file) == 0)
			return true;
		io_destroy(queue->context);
	}
	close(queue->event_fd);
	return false;
}

static bool queue_is_running(struct file_device *file)
{
	struct aio_queue *queue = &file->aio;

	if (queue->state == AIO_NOT_STARTED) {
		pthread_mutex_lock(&queue->start_lock);
		if (queue->state == AIO_NOT_STARTED)
			queue->state = start_queue(file) ? AIO_RUNNING : AIO_UNAVAILABLE;
		pthread_mutex_unlock(&queue->start_lock);
	}
	return queue->state == AIO_RUNNING;
}

static bool enqueue(struct file_device *file, const struct device_io *io, struct closure *closure)
{
	struct request *request = memory_alloc(sizeof(*request));

	if (!request)
		return false;

	struct iocb *iocb = &request->iocb;

	if (io->op == DEVICE_READ)
		io_prep_pread(iocb, file->io_fd, io->buffer, io->length, (long long)io->offset);
	else
		io_prep_pwrite(iocb, file->io_fd, io->buffer, io->length, (long long)io->offset);
	io_set_eventfd(iocb, file->aio.event_fd);
	iocb->data = request;
	request->io = *io;
	atomic_store_explicit(&request->closure, closure, memory_order_release);
	if (io_submit(file->aio.context, 1, &iocb) == 1)
		return true;
	free(request);
	return false;
}

void file_device_submit(struct device *device, const struct device_io *io, struct closure *closure)
{
	struct file_device *file = container_of(device, struct file_device, device);

	if (!queue_is_running(file) || !enqueue(file, io, closure))
		device_complete(device, io, closure, file_device_transfer(device, io));
}

void aio_queue_stop(struct aio_queue *queue)
{
	if (queue->state != AIO_RUNNING)
		return;
	queue->stopping = true;
	eventfd_write(queue->event_fd, 1);
	pthread_join(queue->thread, NULL);
	io_destroy(queue->context);
	close(queue->event_fd);
}
