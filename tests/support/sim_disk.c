/* Two images, what reads see and what is durable, and the list of writes that lie between them. */
#include "tests/support/sim_disk.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/support/rng.h"
#include "tests/support/sim_image.h"

struct unflushed_write {
	struct unflushed_write *next;
	uint64_t number; /* in order of completion */
	uint64_t offset;
	size_t length;
	uint8_t bytes[];
};

struct fault {
	bool armed;
	enum sim_failure how;
	uint64_t successes_left;
};

struct sim_disk {
	pthread_mutex_t lock;
	struct sim_image visible, durable;
	struct unflushed_write *unflushed, **unflushed_end; /* oldest first */
	uint64_t completed_writes;
	struct sim_stats stats;
	struct fault faults[SIM_OP_COUNT];
	uint64_t allocation_limit;
	bool ignores_flushes;
	sim_hook_fn *hook;
	void *hook_arg;
};

struct sim_device {
	struct device device;
	struct sim_disk *disk;
	char name[sizeof("simulated disk")];
};

/* Takes over `image`. */
static struct sim_disk *disk_holding(struct sim_image image, uint64_t size)
{
	struct sim_disk *disk = sim_alloc(sizeof(*disk));

	pthread_mutex_init(&disk->lock, NULL);
	disk->visible = image;
	disk->durable = sim_image_copy(&image);
	disk->unflushed_end = &disk->unflushed;
	disk->stats.size = size;
	disk->allocation_limit = UINT64_MAX;
	return disk;
}

struct sim_disk *sim_disk_new(uint64_t size)
{
	return disk_holding(sim_image_new(size), size / SIM_BLOCK * SIM_BLOCK);
}

/* Forgets the writes numbered below `end`, after making them durable if asked to. */
static void retire_writes(struct sim_disk *disk, uint64_t end, bool make_durable)
{
	while (disk->unflushed && disk->unflushed->number < end) {
		struct unflushed_write *write = disk->unflushed;

		if (make_durable)
			sim_image_write(&disk->durable, write->bytes, write->length, write->offset);
		disk->unflushed = write->next;
		disk->stats.unflushed_writes--;
		free(write);
	}
	if (!disk->unflushed)
		disk->unflushed_end = &disk->unflushed;
}

void sim_disk_free(struct sim_disk *disk)
{
	if (!disk)
		return;
	retire_writes(disk, UINT64_MAX, false);
	sim_image_free(&disk->visible);
	sim_image_free(&disk->durable);
	pthread_mutex_destroy(&disk->lock);
	free(disk);
}

/* Called with the lock, which it drops around the hook. Returns the error to inject. */
static int begin_operation(struct sim_disk *disk, enum sim_op op, uint64_t offset, size_t length)
{
	struct fault *fault = &disk->faults[op];
	sim_hook_fn *hook = disk->hook;
	void *arg = disk->hook_arg;

	if (hook && op != SIM_READ) {
		pthread_mutex_unlock(&disk->lock);
		hook(disk, op, offset, length, arg);
		pthread_mutex_lock(&disk->lock);
	}
	disk->stats.operations[op]++;
	if (!fault->armed)
		return 0;
	if (fault->successes_left) {
		fault->successes_left--;
		return 0;
	}
	fault->armed = fault->how == SIM_FAIL_FROM_THEN_ON;
	return -EIO;
}

static size_t length_that_fits(const struct sim_disk *disk, const struct device_io *io)
{
	uint64_t blocks = disk->visible.blocks;

	for (size_t at = 0; at < io->length; at += SIM_BLOCK)
		if (!sim_image_is_allocated(&disk->visible, io->offset + at) &&
		    ++blocks > disk->allocation_limit / SIM_BLOCK)
			return at;
	return io->length;
}

static void store(struct sim_disk *disk, const void *buffer, size_t length, uint64_t offset)
{
	struct unflushed_write *write = sim_alloc(sizeof(*write) + length);

	write->number = disk->completed_writes++;
	write->offset = offset;
	write->length = length;
	memcpy(write->bytes, buffer, length);
	*disk->unflushed_end = write;
	disk->unflushed_end = &write->next;
	disk->stats.unflushed_writes++;
	sim_image_write(&disk->visible, buffer, length, offset);
}

static int disk_write(struct sim_disk *disk, const struct device_io *io)
{
	int error = begin_operation(disk, SIM_WRITE, io->offset, io->length);
	size_t length = length_that_fits(disk, io);

	if (error && length) {
		struct rng rng = rng_from_seed(disk->stats.operations[SIM_WRITE]);

		length = rng_below(&rng, length / SIM_SECTOR) * SIM_SECTOR;
	}
	if (length)
		store(disk, io->buffer, length, io->offset);
	return error ?: length < io->length ? -ENOSPC : 0;
}

static int disk_read(struct sim_disk *disk, const struct device_io *io)
{
	int error = begin_operation(disk, SIM_READ, io->offset, io->length);

	/* Whoever ignores the error must not find the right bytes. */
	if (error)
		memset(io->buffer, 0xee, io->length);
	else
		sim_image_read(&disk->visible, io->buffer, io->length, io->offset);
	return error;
}

static int sim_transfer(struct device *device, const struct device_io *io)
{
	struct sim_disk *disk = container_of(device, struct sim_device, device)->disk;

	pthread_mutex_lock(&disk->lock);

	int error = io->op == DEVICE_READ ? disk_read(disk, io) : disk_write(disk, io);

	disk->stats.failures += error != 0;
	pthread_mutex_unlock(&disk->lock);
	return error;
}

static int sim_flush(struct device *device)
{
	struct sim_disk *disk = container_of(device, struct sim_device, device)->disk;

	pthread_mutex_lock(&disk->lock);

	uint64_t covered = disk->completed_writes;
	int error = begin_operation(disk, SIM_FLUSH, 0, 0);

	if (!disk->ignores_flushes)
		retire_writes(disk, covered, !error);
	disk->stats.failures += error != 0;
	pthread_mutex_unlock(&disk->lock);
	return error;
}

static void sim_close(struct device *device)
{
	free(container_of(device, struct sim_device, device));
}

struct device *sim_disk_open(struct sim_disk *disk, bool read_only)
{
	static const struct device_ops ops = {
		.transfer = sim_transfer,
		.flush = sim_flush,
		.close = sim_close,
	};
	struct sim_device *sim = sim_alloc(sizeof(*sim));

	*sim = (struct sim_device){
		.device = { .ops = &ops,
			    .name = sim->name,
			    .size = disk->stats.size,
			    .read_only = read_only },
		.disk = disk,
		.name = "simulated disk",
	};
	return &sim->device;
}

static struct sim_disk *copy_of(struct sim_disk *disk, const struct sim_image *image)
{
	pthread_mutex_lock(&disk->lock);

	struct sim_image copy = sim_image_copy(image);

	pthread_mutex_unlock(&disk->lock);
	return disk_holding(copy, disk->stats.size);
}

struct sim_disk *sim_disk_clone(struct sim_disk *disk)
{
	return copy_of(disk, &disk->visible);
}

struct sim_disk *sim_disk_flushed_only(struct sim_disk *disk)
{
	return copy_of(disk, &disk->durable);
}

struct sim_disk *sim_disk_all_torn(struct sim_disk *disk)
{
	pthread_mutex_lock(&disk->lock);

	struct sim_image image = sim_image_copy(&disk->durable);

	for (const struct unflushed_write *write = disk->unflushed; write; write = write->next)
		sim_image_write(&image, write->bytes, SIM_SECTOR, write->offset);
	pthread_mutex_unlock(&disk->lock);
	return disk_holding(image, disk->stats.size);
}

/* Keeps the sectors before a point, those after it, all but one, or a random half. */
static void tear(struct sim_image *image, const struct unflushed_write *write, struct rng *rng)
{
	size_t point = rng_below(rng, write->length / SIM_SECTOR) * SIM_SECTOR;
	uint64_t pattern = rng_below(rng, 4);

	for (size_t at = 0; at < write->length; at += SIM_SECTOR) {
		const bool kept[] = { at <= point, at >= point, at != point, rng_one_in(rng, 2) };

		if (kept[pattern])
			sim_image_write(image, write->bytes + at, SIM_SECTOR, write->offset + at);
	}
}

/* The unflushed writes in the order in which they reach the medium. */
static const struct unflushed_write **arrival_order(const struct sim_disk *disk, struct rng *rng)
{
	const struct unflushed_write **order =
		sim_alloc((disk->stats.unflushed_writes + 1) * sizeof(struct unflushed_write *));
	bool shuffled = rng_one_in(rng, 2);
	size_t count = 0;

	for (const struct unflushed_write *write = disk->unflushed; write; write = write->next) {
		size_t place = shuffled ? rng_below(rng, count + 1) : count;

		order[count++] = order[place];
		order[place] = write;
	}
	return order;
}

struct sim_disk *sim_disk_power_cut(struct sim_disk *disk, uint64_t seed)
{
	/* Even odds alone would hardly ever lose just one write of many, or keep just one. */
	static const unsigned percent_harmed[] = { 0, 3, 10, 25, 50, 50, 75, 90, 100 };
	struct rng rng = rng_from_seed(seed);
	unsigned harm = percent_harmed[rng_below(&rng, ARRAY_SIZE(percent_harmed))];
	bool tearing = !rng_one_in(&rng, 3);

	pthread_mutex_lock(&disk->lock);

	struct sim_image image = sim_image_copy(&disk->durable);
	const struct unflushed_write **order = arrival_order(disk, &rng);

	for (size_t i = 0; order[i]; i++) {
		if (rng_below(&rng, 100) >= harm)
			sim_image_write(&image, order[i]->bytes, order[i]->length,
					order[i]->offset);
		else if (tearing && rng_one_in(&rng, 2))
			tear(&image, order[i], &rng);
	}
	pthread_mutex_unlock(&disk->lock);
	free(order);
	return disk_holding(image, disk->stats.size);
}

void sim_disk_set_hook(struct sim_disk *disk, sim_hook_fn *hook, void *arg)
{
	pthread_mutex_lock(&disk->lock);
	disk->hook = hook;
	disk->hook_arg = arg;
	pthread_mutex_unlock(&disk->lock);
}

void sim_disk_fail(struct sim_disk *disk, enum sim_op op, uint64_t successes, enum sim_failure how)
{
	pthread_mutex_lock(&disk->lock);
	disk->faults[op] = (struct fault){ .armed = true, .how = how, .successes_left = successes };
	pthread_mutex_unlock(&disk->lock);
}

void sim_disk_heal(struct sim_disk *disk)
{
	pthread_mutex_lock(&disk->lock);
	memset(disk->faults, 0, sizeof(disk->faults));
	pthread_mutex_unlock(&disk->lock);
}

void sim_disk_limit_allocation(struct sim_disk *disk, uint64_t bytes)
{
	pthread_mutex_lock(&disk->lock);
	disk->allocation_limit = bytes;
	pthread_mutex_unlock(&disk->lock);
}

void sim_disk_ignore_flushes(struct sim_disk *disk, bool ignore)
{
	pthread_mutex_lock(&disk->lock);
	disk->ignores_flushes = ignore;
	pthread_mutex_unlock(&disk->lock);
}

static void require_within(const struct sim_disk *disk, size_t length, uint64_t offset)
{
	if (offset > disk->stats.size || length > disk->stats.size - offset) {
		fputs("peek or poke past the end of the simulated disk\n", stderr);
		abort();
	}
}

void sim_disk_peek(struct sim_disk *disk, void *buffer, size_t length, uint64_t offset)
{
	require_within(disk, length, offset);
	pthread_mutex_lock(&disk->lock);
	sim_image_read(&disk->visible, buffer, length, offset);
	pthread_mutex_unlock(&disk->lock);
}

void sim_disk_poke(struct sim_disk *disk, const void *buffer, size_t length, uint64_t offset)
{
	require_within(disk, length, offset);
	pthread_mutex_lock(&disk->lock);
	sim_image_write(&disk->visible, buffer, length, offset);
	sim_image_write(&disk->durable, buffer, length, offset);
	for (struct unflushed_write *write = disk->unflushed; write; write = write->next) {
		uint64_t start = MAX(offset, write->offset);
		uint64_t end = MIN(offset + length, write->offset + write->length);

		if (start < end)
			memcpy(write->bytes + (start - write->offset),
			       (const char *)buffer + (start - offset), end - start);
	}
	pthread_mutex_unlock(&disk->lock);
}

uint64_t sim_disk_hash(struct sim_disk *disk)
{
	pthread_mutex_lock(&disk->lock);

	uint64_t hash = sim_image_hash(&disk->visible);

	pthread_mutex_unlock(&disk->lock);
	return hash;
}

struct sim_stats sim_disk_stats(struct sim_disk *disk)
{
	pthread_mutex_lock(&disk->lock);

	struct sim_stats stats = disk->stats;

	stats.allocated = disk->visible.blocks * SIM_BLOCK;
	pthread_mutex_unlock(&disk->lock);
	return stats;
}
