/* What the tests of the checkpoint share. All work on the fixture's filesystem. */
#pragma once

#include "libcow/checkpoint/checkpoint.h"
#include "tests/libcow/fixture.h"

#define assert_done(call)                                                                          \
	do {                                                                                       \
		int call_error = (call);                                                           \
		cr_assert_eq(call_error, 0, "%s: %s", #call, cowfs_error_message(call_error));     \
	} while (0)

/* Opens it again with tiny nodes, which makes the trees deep and has them rewritten often. */
void reopen_with_small_nodes(unsigned keys, unsigned blocks);

/* Replaces the fixture's disk, leaving it closed. */
void switch_to_disk(struct sim_disk *other);

void close_and_rewind(void);

const char *numbered(unsigned number);
cowfs_node make_filled(const char *name, size_t size, uint8_t byte);
bool exists(const char *name);
struct cowfs_status status_now(void);

/* Appends to the file until ENOSPC, syncs, and returns its size. */
uint64_t write_until_full(cowfs_node file, uint8_t byte);

/* Of the names and contents in the root directory, live and in each snapshot. */
uint64_t digest_of_all(void);

/* Runs fsck on the closed disk. Returns how many problems were of that kind, or of any if NULL. */
unsigned problems_of(const char *kind, bool repair);
