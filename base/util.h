/* Small helpers that every layer uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b))) /* as qsort() wants it */
#define DIV_ROUND_UP(value, unit) (((value) + (unit)-1) / (unit))
#define ROUND_UP(value, unit) (DIV_ROUND_UP(value, unit) * (unit))
#define container_of(ptr, type, member) ((type *)((char *)(ptr)-offsetof(type, member)))

#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* A mask of `count` bits from bit `first` up; first + count is at most 64. */
static inline uint64_t bit_range(unsigned first, unsigned count)
{
	return count ? UINT64_MAX >> (64 - count) << first : 0;
}

static inline unsigned bit_count(uint64_t mask)
{
	return (unsigned)__builtin_popcountll(mask);
}

/* The lowest set bit of a mask that is not zero. */
static inline unsigned bit_first(uint64_t mask)
{
	return (unsigned)__builtin_ctzll(mask);
}

/* The highest set bit of a mask that is not zero. */
static inline unsigned bit_last(uint64_t mask)
{
	return 63 - (unsigned)__builtin_clzll(mask);
}

static inline bool bit_test(uint64_t mask, unsigned bit)
{
	return mask >> bit & 1;
}

/* Removes the lowest run of set bits from *mask. False once the mask is empty. */
static inline bool bit_take_run(uint64_t *mask, unsigned *first, unsigned *count)
{
	if (!*mask)
		return false;
	*first = bit_first(*mask);

	uint64_t gaps = ~(*mask >> *first);

	*count = gaps ? bit_first(gaps) : 64;
	*mask &= ~bit_range(*first, *count);
	return true;
}

#define for_each_bit(bit, mask)                                                                    \
	for (uint64_t bit##_left = (mask), bit;                                                    \
	     bit##_left && ((bit) = bit_first(bit##_left), true); bit##_left &= bit##_left - 1)
