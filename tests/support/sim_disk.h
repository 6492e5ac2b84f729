/*
 * A simulated disk: sparse, in memory, and as unkind as a device is allowed to be.
 *
 * SD1. A disk outlives the devices opened on it. Closing one flushes nothing.
 * SD2. Reads see every completed write. A power cut sees only what a flush covered, and whatever
 *      it chooses of the rest.
 * SD3. A flush covers the writes that completed before it began, which is before its hook runs.
 * SD4. A failed write may have reached the disk in part. A failed flush leaves the writes that it
 *      should have covered readable, but no later flush makes them durable.
 * SD5. Every function may be called from any thread and from the hook. Running out of memory
 *      aborts, and memory_fail_after() has no effect here.
 * SD6. A disk may be split into *parts*, which are opened as a set of separate devices. A flush
 *      covers only its own part, so a power cut takes different writes from each.
 */
#pragma once

#include "base/device.h"

enum {
	SIM_SECTOR = 512,
	SIM_PARTS_MAX = 8,
};

enum sim_op {
	SIM_READ,
	SIM_WRITE,
	SIM_FLUSH,
	SIM_OP_COUNT,
};

enum sim_failure {
	SIM_FAIL_ONCE,
	SIM_FAIL_FROM_THEN_ON,
};

struct sim_disk;

struct sim_disk *sim_disk_new(uint64_t size);

/* A disk of several parts. */
struct sim_disk *sim_disk_new_split(const uint64_t *sizes, unsigned count);

/* The masks have a bit for each part. A copy of the disk inherits all this. */
struct sim_parts {
	unsigned count;
	uint64_t start[SIM_PARTS_MAX + 1];
	uint32_t unplugged; /* left out when the disk is opened */
	uint32_t spent;	    /* may have missed something: it failed, or the test says so */
	bool has_spares;    /* some may be no members */
};

/* One part alone, plugged or not, such as to add it to a filesystem. */
struct device *sim_disk_open_part(struct sim_disk *disk, unsigned part, bool read_only);

struct sim_parts sim_disk_parts(struct sim_disk *disk);
void sim_disk_plug(struct sim_disk *disk, uint32_t unplugged, uint32_t spent);
void sim_disk_keep_spares(struct sim_disk *disk);

/* Whether the parts that are opened may be other than just the members. */
static inline bool sim_disk_is_degraded(struct sim_disk *disk)
{
	return sim_disk_parts(disk).unplugged || sim_disk_parts(disk).has_spares;
}

/* After `successes` more operations on them, all fail on these parts, until sim_disk_heal(). */
void sim_disk_kill(struct sim_disk *disk, uint32_t parts, uint64_t successes);

/* Its devices must be closed first. Accepts NULL. */
void sim_disk_free(struct sim_disk *disk);

/* A device to be closed with device_close(). Its transfers complete in the submitter's thread. */
struct device *sim_disk_open(struct sim_disk *disk, bool read_only);

/*
 * These two leave `disk` as it is and cost only what was unflushed. The new disk shares its blocks
 * until either writes, has nothing unflushed, and inherits no hook, failure or limit.
 *
 * A clone holds all that was written. After a power cut, each unflushed write was kept, dropped
 * or torn at sectors, in any order; the outcome depends only on the seed and the writes.
 */
struct sim_disk *sim_disk_clone(struct sim_disk *disk);
struct sim_disk *sim_disk_power_cut(struct sim_disk *disk, uint64_t seed);

/* The power cut that drops every unflushed write. */
struct sim_disk *sim_disk_flushed_only(struct sim_disk *disk);

/* The power cut that tears every unflushed write, keeping only its first sector. */
struct sim_disk *sim_disk_all_torn(struct sim_disk *disk);

/* Called before each write and flush, with no lock held. A flush has its part's offset. */
typedef void sim_hook_fn(struct sim_disk *disk, enum sim_op op, uint64_t offset, size_t length,
			 void *arg);
void sim_disk_set_hook(struct sim_disk *disk, sim_hook_fn *hook, void *arg);

/* After `successes` more operations of this kind, fails with -EIO. */
void sim_disk_fail(struct sim_disk *disk, enum sim_op op, uint64_t successes, enum sim_failure how);
/* Cancels what sim_disk_fail() asked for. */
void sim_disk_heal(struct sim_disk *disk);

/* A write to a new block fails with -ENOSPC once `bytes` are allocated. UINT64_MAX lifts it. */
void sim_disk_limit_allocation(struct sim_disk *disk, uint64_t bytes);

/* Flushes succeed and do nothing, which any harness for power cuts must notice. */
void sim_disk_ignore_flushes(struct sim_disk *disk, bool ignore);

/* Any bytes, behind the devices' back. A poke is durable, and no power cut undoes it. */
void sim_disk_peek(struct sim_disk *disk, void *buffer, size_t length, uint64_t offset);
void sim_disk_poke(struct sim_disk *disk, const void *buffer, size_t length, uint64_t offset);

/* Equal for disks that read the same, however they came to. */
uint64_t sim_disk_hash(struct sim_disk *disk);

struct sim_stats {
	uint64_t size;
	uint64_t allocated; /* bytes in blocks that were ever written */
	uint64_t unflushed_writes;
	uint64_t operations[SIM_OP_COUNT]; /* failed ones included */
	uint64_t discarded; /* bytes, of which it spoils the first block of each 256 KiB */
	uint64_t failures;  /* injected, or for want of space */
};

struct sim_stats sim_disk_stats(struct sim_disk *disk);
