/*
 * What dedup remembers in memory: where blocks were lately seen, and where each of a few files
 * last found its twins. All of it is hints, and may be forgotten at any time.
 *
 * The table of blocks is made on first use, and has a sixteenth of the cache, which then holds that
 * much less. When it is full, a new block displaces one at random.
 */
#pragma once

#include <pthread.h>

#include "format/dedup.h"

struct cowfs;
struct piece;

enum {
	RECENT_LEADS = 32
};

/* A guess that the file goes on as the source does, `distance` blocks further on. */
struct lead_to_twins {
	uint64_t inode;
	uint32_t realm;
	uint64_t source_inode, source_id;
	int64_t distance;
};

struct recent {
	pthread_mutex_t lock;
	struct dedup_entry *table; /* the hashes here are ranks; see match.h */
	size_t sets;
	struct lead_to_twins leads[RECENT_LEADS];
};

void recent_init(struct recent *recent);
void recent_destroy(struct cowfs *fs);

/*
 * Looks up each block of a piece, and notes those that are not known. The others are in `*known`,
 * with their places.
 */
int recent_meet(struct cowfs *fs, const struct piece *piece, const uint64_t *ranks,
		struct block_place *places, uint64_t *known);

/* Notes the piece's blocks in `mask` in the place of what recent_meet() found for them. */
void recent_correct(struct recent *recent, const struct piece *piece, const uint64_t *ranks,
		    uint64_t mask);

/* Removes the file's lead, and returns whether it had one. */
bool recent_take_lead(struct recent *recent, uint64_t inode, uint32_t realm,
		      struct lead_to_twins *lead);
void recent_put_lead(struct recent *recent, const struct lead_to_twins *lead);
