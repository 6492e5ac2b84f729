/*
 * Discarding in a thick volume: blocks become reservations instead of holes.
 *
 * K1. A block that is the file's own hands its space to the reservation within one transaction,
 *     so neither another writer nor a crash can take it.
 * K2. A block that a snapshot, a clone or the checkpoint keeps has none to hand on. It gets new
 *     space if there is some, and else becomes a hole, since a discard must not fail for that.
 */
#pragma once

#include "libcow/data/edit.h"

/* Deals with the blocks from *first up to `end` that lie within the size, and moves *first on. */
int thick_discard(struct file_edit *edit, uint64_t *first, uint64_t end);
