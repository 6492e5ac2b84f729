/*
 * The ledger: every limit in memory, with how much is used and promised against it.
 *
 * L1. A limit's `used` is the sum of the usage keys of all the subvolumes that it covers. Each
 *     commit that changes one of those moves it.
 * L2. Whatever changes the limits, or which subvolumes they cover, marks the ledger stale. That
 *     happens with the views frozen, and it is made anew before they thaw.
 * L3. `lock` is taken last of all, also within transactions.
 */
#pragma once

#include <pthread.h>

#include "libcow/quota/usage.h"

enum {
	LIMITS_MAX = 1 << 20
};

struct limit {
	uint64_t subvolume, account; /* the first is a serial */
	struct limit_value most;
	struct usage_value used;
	uint64_t promised; /* blocks that wait in memory to fill holes */
};

struct ledger_pages {
	ARRAY(struct limit) limits; /* by subvolume, then account */
	struct number_map nearest; /* view number -> the nearest subvolume with limits, or itself */
	struct number_map outer;   /* such a subvolume -> the next one above it */
};

struct ledger {
	pthread_mutex_t lock;
	struct ledger_pages pages;
	uint32_t edition; /* rises when it is made anew, which voids all promises */
	_Atomic bool stale, has_limits, limits_owners;
};

void ledger_init(struct ledger *ledger);
void ledger_destroy(struct ledger *ledger);

/*
 * Makes it anew, and counts what is covered but uncounted. Nobody else may be writing. A failure
 * is logged, and leaves it stale. Must not be called within a transaction.
 */
void ledger_refresh(struct cowfs *fs);

/* Whether any limit covers the view. */
bool ledger_covers(struct ledger *ledger, uint32_t view);

/* The rest needs the lock. */

/* The innermost limit on an account that covers a view, and the next one outwards; or NULL. */
struct limit *ledger_first(const struct ledger_pages *pages, uint32_t view, uint64_t account);
struct limit *ledger_next(const struct ledger_pages *pages, const struct limit *limit);

#define for_each_limit(limit, pages, view, account)                                                \
	for (struct limit *limit = ledger_first(pages, view, account); limit;                      \
	     limit = ledger_next(pages, limit))

/* How many more blocks fit. */
uint64_t limit_room(const struct limit *limit);

/* -EDQUOT, with a message, unless what grows stays within the limit. */
int limit_check(const struct limit *limit, int64_t blocks, int64_t inodes);
