/*
 * What the libFuzzer targets share. A target is one *_fuzzer.c file that defines the first two
 * functions below.
 *
 * In their build every CRC is the same constant, so a changed byte gets past the checksums, and
 * a changed checksum still fails.
 */
#pragma once

#include "base/memory.h"

void fuzz_one(const uint8_t *input, size_t size);

/* Calls fuzz_seed() with each input that a run starts from. */
void fuzz_make_seeds(void);

void fuzz_seed(const void *input, size_t size);

/* An input that stands for a sparse run of blocks is a series of these, each before its bytes. */
struct piece {
	uint8_t block;
	uint16_t size;
} __attribute__((packed));

/* Copies an input's pieces into `blocks` blocks, and returns how many of those it reaches into. */
size_t pieces_expand(const uint8_t *input, size_t size, uint8_t *out, size_t blocks);

/* Makes a seed of `prefix` and then the pieces for up to 256 blocks. */
void pieces_seed(const void *prefix, size_t prefix_size, const uint8_t *bytes, size_t blocks);
