/*
 * Keeping resident memory near what is in use.
 *
 * malloc keeps the holes that freed nodes leave, and each of its arenas keeps its own peak. So a
 * cache that threads take turns to fill can have twice its size resident. Handing holes back means
 * faulting them in again, so it is done only once the process has outgrown the most it ever needed.
 */
#pragma once

#include "base/util.h"

enum {
	HEAP_LARGE_BYTES = 32 * 1024
};

/* It affects the whole process, so it is for a program to choose, before it starts threads. */
void heap_keep_trim(void);

/* For base/memory.c to call with each size from HEAP_LARGE_BYTES up. */
void heap_note_large(size_t size);
