/*
 * Space as df states it: in bytes of files that have the root directory's redundancy. Parity counts
 * as it will be once it is striped, so copies that wait for that look larger than they are.
 */
#pragma once

#include <stdint.h>

struct cowfs;

/* In whole blocks. With several members, the last two may add up to less than the first. */
struct capacity {
	uint64_t size, used, available;
};

struct capacity capacity_of(const struct cowfs *fs);

/* What so much of the devices stands for, in the same unit. */
uint64_t capacity_in_files(const struct cowfs *fs, uint64_t raw);
