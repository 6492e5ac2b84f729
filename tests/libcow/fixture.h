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
