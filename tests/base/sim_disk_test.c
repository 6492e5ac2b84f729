#include <criterion/criterion.h>
#include <errno.h>

#include "base/memory.h"
#include "tests/support/rng.h"
#include "tests/support/sim_disk.h"

enum {
	CUTS = 500,
	TORN = -1
};

#define DISK_SIZE (16 * KIB * GIB)

static struct sim_disk *disk;
static struct device *device;
static _Alignas(IO_ALIGN) uint8_t block[IO_ALIGN];

static void set_up(void)
{
	disk = sim_disk_new(DISK_SIZE);
	device = sim_disk_open(disk, false);
}

static void tear_down(void)
{
	device_close(device);
	sim_disk_free(disk);
}

TestSuite(sim_disk, .init = set_up, .fini = tear_down, .timeout = 60);

static int fill(uint64_t number, int value)
{
	memset(block, value, sizeof(block));
	return device_write(device, block, sizeof(block), number * IO_ALIGN);
}

/* The value that fills a block, or TORN. No sector may be mixed. */
static int value_in(struct sim_disk *from, uint64_t number)
{
	uint8_t found[IO_ALIGN];

	sim_disk_peek(from, found, sizeof(found), number * IO_ALIGN);
	for (size_t at = 0; at < sizeof(found); at += SIM_SECTOR)
		if (memcmp(found + at, found + at + 1, SIM_SECTOR - 1) != 0)
			cr_assert_fail("a sector is torn");
	return memcmp(found, found + 1, sizeof(found) - 1) != 0 ? TORN : found[0];
}

/* Of CUTS power cuts, how many leave this value in this block. */
static unsigned cuts_leaving(uint64_t number, int value)
{
	unsigned count = 0;

	for (uint64_t seed = 0; seed < CUTS; seed++) {
		struct sim_disk *cut = sim_disk_power_cut(disk, test_seed() + seed);

		count += value_in(cut, number) == value;
		sim_disk_free(cut);
	}
	return count;
}

Test(sim_disk, is_sparse_and_outlives_its_devices)
{
	cr_assert_eq(fill(DISK_SIZE / IO_ALIGN - 1, 7), 0);
	device_close(device);
	device = sim_disk_open(disk, true);
	cr_assert_eq(fill(0, 1), -EROFS);
	cr_assert_eq(device_read(device, block, IO_ALIGN, DISK_SIZE - IO_ALIGN), 0);
	cr_assert_eq(block[0], 7);
	cr_assert_eq(value_in(disk, 0), 0);
	cr_assert_eq(sim_disk_stats(disk).allocated, IO_ALIGN);
	cr_assert_eq(sim_disk_stats(disk).unflushed_writes, 1);
}

Test(sim_disk, a_clone_goes_its_own_way)
{
	fill(0, 1);
	fill(1, 1);

	struct sim_disk *clone = sim_disk_clone(disk);

	cr_assert_eq(sim_disk_hash(clone), sim_disk_hash(disk));
	fill(0, 2);
	sim_disk_poke(clone, block, IO_ALIGN, IO_ALIGN);
	cr_assert(value_in(disk, 0) == 2 && value_in(disk, 1) == 1);
	cr_assert(value_in(clone, 0) == 1 && value_in(clone, 1) == 2);
	cr_assert_neq(sim_disk_hash(clone), sim_disk_hash(disk));
	sim_disk_free(clone);
}

Test(sim_disk, the_hash_depends_only_on_what_reads_see)
{
	uint64_t blank = sim_disk_hash(disk);

	fill(9, 1);
	cr_assert_neq(sim_disk_hash(disk), blank);
	fill(9, 0);
	cr_assert_eq(sim_disk_hash(disk), blank);
}

Test(sim_disk, a_cut_keeps_what_was_flushed_and_keeps_drops_or_tears_the_rest)
{
	fill(0, 1);
	fill(1, 1);
	cr_assert_eq(device_flush(device), 0);
	fill(1, 2);
	cr_assert_eq(cuts_leaving(0, 1), CUTS);

	unsigned dropped = cuts_leaving(1, 1), kept = cuts_leaving(1, 2),
		 torn = cuts_leaving(1, TORN);
	struct sim_disk *flushed = sim_disk_flushed_only(disk);

	cr_assert(dropped && kept && torn);
	cr_assert_eq(dropped + kept + torn, CUTS);
	cr_assert_eq(value_in(flushed, 1), 1);
	cr_assert_eq(value_in(disk, 1), 2);
	sim_disk_free(flushed);
}

Test(sim_disk, a_cut_reorders_writes_and_repeats_with_its_seed)
{
	unsigned early_survivors = 0;

	for (int value = 1; value <= 100; value++)
		fill(0, value);
	/* In order, these would survive only where all that followed them were dropped. */
	for (int value = 1; value <= 10; value++)
		early_survivors += cuts_leaving(0, value);
	cr_assert_gt(early_survivors, 3);
	cr_assert_eq(cuts_leaving(0, TORN), cuts_leaving(0, TORN));
}

static void write_during_flush(struct sim_disk *hooked, enum sim_op op, uint64_t offset,
			       size_t length, void *calls)
{
	++*(unsigned *)calls;
	if (op == SIM_FLUSH)
		fill(1, 1);
	else
		cr_assert_eq(value_in(hooked, offset / IO_ALIGN), 0);
}

Test(sim_disk, a_flush_does_not_cover_a_write_that_completes_during_it)
{
	unsigned calls = 0;

	sim_disk_set_hook(disk, write_during_flush, &calls);
	fill(0, 1);
	cr_assert_eq(device_flush(device), 0);
	cr_assert_eq(calls, 3);
	cr_assert_eq(cuts_leaving(0, 1), CUTS);
	cr_assert_gt(cuts_leaving(1, 0), 0);
}

Test(sim_disk, an_ignored_flush_protects_nothing)
{
	sim_disk_ignore_flushes(disk, true);
	fill(0, 1);
	cr_assert_eq(device_flush(device), 0);
	cr_assert_gt(cuts_leaving(0, 0), 0);
}

Test(sim_disk, retrying_a_failed_flush_does_not_save_the_data)
{
	fill(0, 1);
	sim_disk_fail(disk, SIM_FLUSH, 0, SIM_FAIL_ONCE);
	cr_assert_eq(device_flush(device), -EIO);
	cr_assert_eq(device_flush(device), 0);
	cr_assert_eq(value_in(disk, 0), 1);
	cr_assert_eq(cuts_leaving(0, 0), CUTS);
}

Test(sim_disk, fails_the_chosen_operation_once_or_from_then_on)
{
	sim_disk_fail(disk, SIM_WRITE, 2, SIM_FAIL_ONCE);
	sim_disk_fail(disk, SIM_READ, 1, SIM_FAIL_FROM_THEN_ON);
	for (unsigned i = 0; i < 4; i++) {
		cr_assert_eq(fill(i, 1), i == 2 ? -EIO : 0);
		cr_assert_eq(device_read(device, block, IO_ALIGN, 0), i >= 1 ? -EIO : 0);
	}
	cr_assert_neq(value_in(disk, 2), 1);
	cr_assert_eq(sim_disk_stats(disk).failures, 4);
	sim_disk_heal(disk);
	cr_assert_eq(device_read(device, block, IO_ALIGN, 0), 0);
}

Test(sim_disk, a_full_host_refuses_only_new_blocks)
{
	sim_disk_limit_allocation(disk, IO_ALIGN);
	cr_assert_eq(fill(5, 1), 0);
	cr_assert_eq(fill(6, 1), -ENOSPC);
	cr_assert_eq(fill(5, 2), 0);
	sim_disk_limit_allocation(disk, UINT64_MAX);
	cr_assert_eq(fill(6, 1), 0);
}

Test(sim_disk, neither_a_cut_nor_a_flush_undoes_a_poke)
{
	fill(0, 1);
	memset(block, 9, sizeof(block));
	sim_disk_poke(disk, block, sizeof(block), 0);
	cr_assert_eq(cuts_leaving(0, 9), CUTS);
	cr_assert_eq(device_flush(device), 0);
	cr_assert_eq(cuts_leaving(0, 9), CUTS);
}
