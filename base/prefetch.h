/* Asking for memory early, so that cache misses overlap. */
#pragma once

#include <stddef.h>

enum {
	CACHE_LINE = 64
};

static inline void prefetch_range(const void *start, size_t bytes)
{
	for (size_t at = 0; at < bytes; at += CACHE_LINE)
		__builtin_prefetch((const char *)start + at);
}
