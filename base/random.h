/* Randomness for identifiers and hash keys. */
#pragma once

#include "base/util.h"

void random_bytes(void *buffer, size_t size);

/* Cheap enough to call for every new inode. Not for keys. */
uint64_t random_u64(void);

/* For tests: from now on both are a repeatable function of `seed`. */
void random_seed(uint64_t seed);
