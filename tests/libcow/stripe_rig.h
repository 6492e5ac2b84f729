/* Files whose every block differs, and a view of the stripes that they end up in. */
#pragma once

#include "libcow/stripe/stripes.h"
#include "tests/libcow/fixture.h"

/* Each block depends only on the file's name and its place. */
int try_put(const char *name, uint64_t offset, size_t size);
void put(const char *name, uint64_t offset, size_t size);
bool is_whole(const char *name, uint64_t offset, size_t size);

cowfs_node node_named(const char *name);
void punch(const char *name, uint64_t offset, size_t size);
void reclaim(void);

size_t count_stripe_keys(enum key_type_id type);
struct stripe first_stripe(void);
uint64_t first_waiting_home(void);

/* What the live data takes, with its mirrors and parity. */
uint64_t raw_bytes(void);

/* Flips a bit behind the filesystem's back. */
void spoil(uint64_t bucket, unsigned block);

/* Counts the problems that it reports. */
struct cowfs_scrub_result scrub_all(unsigned *problems);
