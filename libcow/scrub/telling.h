/* Telling the caller of a scrub a damaged path, if their permissions would let them find it. */
#pragma once

#include "libcow/scrub/scrub.h"
#include "libcow/snapshot/address.h"

/* `within` is a path from the view's root. Returns 0 or an error. */
int scrub_tell(const struct scrub *scrub, const struct view_address *view, const char *within);
