/*
 * Storing data anew in another encoding. The mover cannot: it copies blocks as they are.
 *
 * The new blocks replace the old in one piece's keys, and are then the twins of whatever else
 * refers to the old ones, in any file or snapshot. So there is still one copy.
 */
#pragma once

#include "libcow/data/encoding.h"
#include "libcow/upkeep/walk.h"

/* Starts as all zeros but for the first two. Its queue is to be freed. */
struct recoder {
	struct walk *walk;
	struct cowfs_upkeep_result *result;
	struct encoding encoding;
	bool converts; /* chunks too, and not just plain blocks, get the encoding's compression */
	ARRAY(struct piece) queue;
};

/* Queues the blocks of a piece that are not stored as they should be, if it has any. */
int recoder_add(struct recoder *recoder, struct piece piece);

/* Empties the queue. */
int recoder_run(struct recoder *recoder);
