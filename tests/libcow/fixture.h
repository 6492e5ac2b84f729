/* One filesystem on a simulated disk, with no threads, for the tests of this folder. */
#pragma once

#include <criterion/criterion.h>
#include <errno.h>
#include <sys/stat.h>

#include "libcow/fs.h"
#include "tests/support/sim_disk.h"

extern struct sim_disk *disk;
extern struct device *device;
extern struct cowfs *fs;

/* Formats 64 MiB and opens it. */
void fixture_start(void);
void fixture_start_encrypted(void);
void fixture_finish(void);

/* The same on several devices of 64 MiB, which are the parts of `disk`, or on any new disk. */
void fixture_start_pool(unsigned devices, struct cowfs_format_options options);
void fixture_start_on(struct sim_disk *blank, struct cowfs_format_options options);

/* Such as WITH_REPLICAS(2). */
#define WITH_REPLICAS(n)                                                                           \
	((struct cowfs_format_options){ .properties[COWFS_PROPERTY_REPLICAS] = #n })
#define WITH_PARITY(n) ((struct cowfs_format_options){ .properties[COWFS_PROPERTY_PARITY] = #n })

/* Opens it again, degraded, without the parts whose bits are set. 0 brings them all back. */
void fixture_reopen_without(uint32_t parts);

/*
 * Syncs, and for each way to lose so many more devices in a power cut, calls `verify` while `fs` is
 * what is left, opened read-only. It must look its files up anew.
 */
void fixture_each_loss(unsigned losses, void (*verify)(void));

int fixture_open(bool read_only);
void fixture_close(void);

/* Drops all that was not flushed, and opens what is left. */
void fixture_crash(void);

/* Closes it, has fsck find nothing, and opens it again. */
void fixture_check(void);

cowfs_node make(cowfs_node dir, const char *name, uint32_t mode);
struct cowfs_attr attr_of(cowfs_node node);
int resize(cowfs_node node, uint64_t size);

void fill(cowfs_node node, uint64_t offset, size_t size, uint8_t byte);
bool holds(cowfs_node node, uint64_t offset, size_t size, uint8_t byte);

/* Of all snapshot IDs. */
size_t count_keys(enum tree_id tree);
