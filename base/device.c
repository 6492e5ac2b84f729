/* What holds for every kind of device: the checks before a transfer, and the accounts after it. */
#include "base/device.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/error.h"
#include "base/memory.h"
#include "base/text.h"

enum {
	FAILURES_OF_THE_DEAD = 8
};

static int transfer_error(const struct device *device, const struct device_io *io, int error,
			  const char *cause)
{
	return error_set(error, "%s: cannot %s %zu bytes at %" PRIu64 ": %s", TEXT(device->name),
			 io->op == DEVICE_READ ? "read" : "write", io->length, io->offset, cause);
}

static int check(const struct device *device, const struct device_io *io)
{
	if (io->op == DEVICE_WRITE && device->read_only)
		return transfer_error(device, io, -EROFS, "it was opened read-only");
	if (((uintptr_t)io->buffer | io->length | io->offset) % IO_ALIGN)
		return transfer_error(device, io, -EINVAL, "the transfer is not aligned");
	if (io->offset > device->size || io->length > device->size - io->offset)
		return transfer_error(device, io, -EIO, "that is past its end");
	return 0;
}

static int account(struct device *device, const struct device_io *io, int error)
{
	if (error) {
		device->errors++;
		device->failures_in_a_row++;
		return transfer_error(device, io, error, strerror(-error));
	}
	if (device->failures_in_a_row)
		device->failures_in_a_row = 0;
	if (io->op == DEVICE_READ)
		device->bytes_read += io->length;
	else
		device->bytes_written += io->length;
	return 0;
}

/* Where nothing is written, no failed write ever takes a dead device out of use. */
static bool seems_dead(const struct device *device)
{
	return device->failures_in_a_row >= FAILURES_OF_THE_DEAD;
}

int device_compare_health(const struct device *a, const struct device *b)
{
	return COMPARE(a->standing, b->standing) ?: COMPARE(seems_dead(a), seems_dead(b));
}

static int transfer(struct device *device, const struct device_io *io)
{
	if (device->ops->resolve)
		return device->ops->transfer(device, io);
	return check(device, io) ?: account(device, io, device->ops->transfer(device, io));
}

int device_read(struct device *device, void *buffer, size_t length, uint64_t offset)
{
	return transfer(device, &(struct device_io){ DEVICE_READ, buffer, length, offset });
}

int device_write(struct device *device, const void *buffer, size_t length, uint64_t offset)
{
	return transfer(device,
			&(struct device_io){ DEVICE_WRITE, (void *)buffer, length, offset });
}

int device_flush(struct device *device)
{
	if (device->ops->resolve)
		return device->ops->flush(device);
	if (device->read_only)
		return error_set(-EROFS, "%s: cannot flush: it was opened read-only",
				 TEXT(device->name));

	int error = device->ops->flush(device);

	if (error) {
		device->errors++;
		return error_set(error, "%s: cannot flush: %s", TEXT(device->name),
				 strerror(-error));
	}
	device->flushes++;
	return 0;
}

int device_discard(struct device *device, uint64_t offset, uint64_t length)
{
	int error = check(device, &(struct device_io){ DEVICE_WRITE, NULL, length, offset });

	if (error)
		return error;
	error = device->ops->discard ? device->ops->discard(device, offset, length) : -EOPNOTSUPP;
	if (error)
		return error_set(error, "%s: cannot discard: %s", TEXT(device->name),
				 strerror(-error));
	return 0;
}

struct device *device_resolve(struct device *device, uint64_t *offset)
{
	return device->ops->resolve ? device->ops->resolve(device, offset) : device;
}

void device_submit(struct device *device, const struct device_io *io, struct closure *closure)
{
	int error = device->ops->resolve ? 0 : check(device, io);

	closure_get(closure);
	if (error)
		closure_put(closure, error);
	else if (device->ops->submit)
		device->ops->submit(device, io, closure);
	else
		device_complete(device, io, closure, device->ops->transfer(device, io));
}

void device_complete(struct device *device, const struct device_io *io, struct closure *closure,
		     int error)
{
	closure_put(closure, account(device, io, error));
}

int device_make_writable(struct device *device)
{
	if (!device->read_only)
		return 0;
	if (!device->ops->make_writable)
		return error_set(-EROFS, "%s can only be read", TEXT(device->name));

	int error = device->ops->make_writable(device);

	if (!error)
		device->read_only = false;
	return error;
}

int device_resize(struct device *device, uint64_t size)
{
	int error = device->ops->resize ? device->ops->resize(device, size) : 0;

	if (error || size / IO_ALIGN * IO_ALIGN <= device->size)
		return error;
	return error_set(-ENOSPC, "%s has only %" PRIu64 " bytes; enlarge it first%s",
			 TEXT(device->name), device->size,
			 device->is_remote ? ", and mount again" : "");
}

void device_release(struct device *device)
{
	if (device->ops->release)
		device->ops->release(device);
}

void device_announce_close(struct device *device)
{
	if (device && device->ops->announce_close)
		device->ops->announce_close(device);
}

void device_close(struct device *device)
{
	if (device)
		device->ops->close(device);
}
