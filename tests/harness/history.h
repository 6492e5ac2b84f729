/*
 * The states that a model has been through, and so what a power cut may leave.
 *
 * H1. Names, views, extended attributes and all other attributes but a file's size, mtime and
 *     ctime are together exactly those of one state, no older than the last fsync of anything.
 * H2. A snapshot that is there is whole.
 * H3. Each block of a file is that block of one of its versions. So are its mtime and ctime, and
 *     its size lies between theirs. Its versions are those since it was last pinned.
 * H4. A file is pinned by its fsync, by a sync, by a snapshot or clone that holds it, and by being
 *     renamed over another.
 * H5. Where contents are replaced in one step with names, as by a rollback, neither comes alone.
 */
#pragma once

#include "tests/harness/compare.h"

#define EVERY_NODE ((cowfs_node)-1)

/* If the names are those of `state` or later, so are the node's contents. */
struct pin {
	cowfs_node node;
	size_t state;
	bool both_ways; /* and if the names are older, so are the contents */
};

struct history {
	ARRAY(struct model) states; /* oldest first */
	ARRAY(struct pin) pins;
	size_t durable; /* the oldest state whose names may be found */
};

/* Copies the model. `pinned` is 0, a node or EVERY_NODE. */
void history_record(struct history *history, const struct model *model, cowfs_node pinned);

/* Pins one more node to the state that will be recorded next. */
void history_pin(struct history *history, cowfs_node node, bool both_ways);

/* The newest state's names are durable, and with them all that was pinned. */
void history_acknowledge(struct history *history);

/* Forgets all, which leaves an empty history. */
void history_clear(struct history *history);

/*
 * Whether a power cut may leave `found`. If so, `lost` is how many states it is behind, and it
 * inherits from that state. H3 applies to pieces of `grain` bytes: a block, or less with nocow.
 */
bool history_allows(const struct history *history, size_t grain, struct model *found, size_t *lost,
		    struct difference *difference);
