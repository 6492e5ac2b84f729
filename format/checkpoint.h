/* What the superblock says of the checkpoint, and of the rewinds to earlier ones. */
#pragma once

#include "format/super.h"

/* SECTION_CHECKPOINT. An epoch record follows. */
struct checkpoint_header {
	struct timestamp created;
} ON_DISK;

struct checkpoint {
	struct timestamp created;
	struct epoch epoch;
};

/*
 * SECTION_ABANDONED is an array of these, oldest first: the journal sequences that a rewind undid.
 * Bsets with one are still on the device, and only this tells a salvage that they do not count.
 */
struct sequence_range {
	uint64_t first, last;
} ON_DISK;

struct abandoned {
	const struct sequence_range *ranges; /* borrowed */
	size_t count;
};

enum {
	ABANDONED_MAX = 1024
};

/* Whether there is a checkpoint, sound or not. */
bool super_has_checkpoint(const struct super *super);

/* Validates and decodes it. Its epoch borrows from the superblock. */
const char *super_checkpoint(const struct super *super, struct checkpoint *checkpoint);

/* False, with nothing changed, if there is no room. */
bool super_put_checkpoint(struct super *super, const struct checkpoint *checkpoint);
void super_remove_checkpoint(struct super *super);

struct abandoned super_abandoned(const struct super *super);
bool abandoned_has(struct abandoned abandoned, uint64_t sequence);

/* Beyond ABANDONED_MAX, the oldest is forgotten. False if there is no room. */
bool super_add_abandoned(struct super *super, struct sequence_range range);

/* Prints whole lines, or nothing if there never was a checkpoint to tell of. */
void checkpoint_print(FILE *out, const struct super *super);
