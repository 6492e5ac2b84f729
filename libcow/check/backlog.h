/*
 * What the reaper has yet to look at. Garbage there is unfinished work, and anywhere else a leak.
 *
 * A sweep judges only what its own ID sees, above its keeper. To excuse more, such as the whole
 * range of a sweep, would pass a leak that comes to light once the reaper is done.
 */
#pragma once

#include "libcow/check/pile.h"

struct backlog {
	const struct check *check;
	uint64_t victim, anchor;     /* the IDs of the view being reaped and of its anchor, or 0 */
	ARRAY(struct due_level) due; /* of one pile, the highest ID first */
};

struct backlog backlog_of(const struct check *check);
void backlog_destroy(struct backlog *backlog);

int backlog_turn_to(struct backlog *backlog, const struct pile *pile);

/* The blocks of that pile's keys with this ID that the reaper will judge. */
uint64_t backlog_blocks(const struct backlog *backlog, uint64_t id);
