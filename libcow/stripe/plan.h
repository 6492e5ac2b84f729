/*
 * Choosing which homes make a stripe.
 *
 * A stripe has a column on every member that has room, up to its greatest width. That wastes least,
 * also on members of different sizes. Homes that cannot make so wide a one keep their mirrors, and
 * wait.
 *
 * A member that is away still gets a column: parity, which is not written until it catches up. So
 * such a stripe is as safe as the older ones, and as wide. Narrower ones would take more than the
 * cleaner frees, and a filesystem that is nearly full could not go on.
 */
#pragma once

#include "format/parity.h"

struct cowfs;

enum {
	QUEUE_HOMES = 2 * STRIPE_DATA_MAX
};

/* The first homes of each member that wait for one parity, and could be striped now. */
struct queues {
	struct cowfs *fs;
	unsigned parity;
	uint32_t roomy; /* the members that parity may go to */
	unsigned width; /* the fewest homes that will do; 0 if there are too few members */
	struct {
		unsigned next, count;
		uint64_t homes[QUEUE_HOMES];
	} of[MEMBERS_MAX];
};

/* Needs the cleaner's lock. */
int queues_fill(struct queues *queues, struct cowfs *fs, unsigned parity);

/*
 * Takes the homes of one stripe, and says on which members its parity is to go. False if too few
 * are left.
 */
bool queues_take_stripe(struct queues *queues, struct stripe_value *stripe, uint32_t *parity);

/* If there are enough for a stripe, but on too few members: takes as many, to be moved. */
unsigned queues_take_surplus(struct queues *queues, uint64_t homes[static STRIPE_DATA_MAX]);

/* Whether a stripe that was made now would be wider. */
bool stripe_is_narrow(const struct cowfs *fs, const struct stripe_value *stripe);
