/*
 * Making stripes: reading their homes back, and writing and recording their parity.
 *
 * B1. The home itself is read, and verified against its extents, since its mirrors are about to go.
 *     One that is bad and cannot be mended keeps them.
 */
#pragma once

#include "libcow/stripe/plan.h"

/*
 * Makes a few stripes of what the queues hold. Returns how many it tried, or an error. Needs the
 * cleaner's lock.
 */
int stripes_build(struct queues *queues);
