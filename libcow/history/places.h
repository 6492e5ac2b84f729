/* The directories of one side: their paths from its top, and whether a user may list them. */
#pragma once

#include "base/number_map.h"
#include "libcow/history/side.h"

struct place {
	char *path; /* ends with a slash, or is empty for the top; NULL if it is not on this side */
	bool closed; /* it, or a directory on the way to it, cannot be listed */
};

/* All zeros but for the first two at first. `who` may be NULL. */
struct places {
	const struct side *side;
	const struct cowfs_credentials *who;
	struct number_map indexes;
	ARRAY(struct place) known;
};

/* The path lasts until places_free(). */
int places_find(struct places *places, uint64_t dir, struct place *place);
void places_free(struct places *places);
