/*
 * Passing transfers and flushes on to the members. It keeps M2 and M3 of pool.h.
 *
 * Wherever there is a closure, the transfer holds a reference of it and 0 is returned. With NULL
 * it is over when the call returns.
 */
#pragma once

#include "libcow/pool/pool.h"

/* Of pool->raw. A write to a member that is not active is dropped, which M1 allows for. */
extern const struct device_ops route_ops;

/* Addresses on different members. */
struct places {
	unsigned count;
	uint64_t at[JOURNAL_HOLDERS_MAX];
};

int route_read(struct pool *pool, const struct device_io *io, struct closure *closure);

/* Writes file data, which fails if none of its members is left. `io->offset` is not used. */
int route_write_data(struct pool *pool, const struct places *places, const struct device_io *io,
		     struct closure *closure);

/* Flushes those of `members` that need it, all at once. Needs the flush lock. */
int route_flush_members(struct pool *pool, uint32_t members);

/* Gives each active member that has none a thread to flush it. Without, they take turns. */
int route_start_threads(struct pool *pool);
