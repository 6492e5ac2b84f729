/*
 * Reading the journal back: the newest closed epoch, and the entries that follow it.
 *
 * L1. Nothing is written.
 * L2. The log ends at the first entry that is missing or torn, or at a last entry that is
 *     marked and whose data did not reach the device.
 * L3. A bad entry that a later one vouches for is damage, not the end of the log.
 */
#pragma once

#include "base/memory.h"
#include "format/checkpoint.h"
#include "journal/ring.h"

struct logged_entry {
	const struct entry_header *header;
	uint64_t block;
};

struct journal_log {
	uint8_t *bytes; /* the copies of the ring, which the entries point into */
	ARRAY(struct logged_entry) intact; /* all in the ring, oldest first, not validated */
	ARRAY(struct logged_entry) replay; /* those to replay, validated */
	struct epoch epoch;
	struct journal_end end;
	uint64_t first_damaged;	    /* the sequence of the first entry that is lost, or 0 */
	struct abandoned abandoned; /* for a salvage; the caller fills it in */
};

/* The log after a clean shutdown at `epoch`: there is nothing to read or to replay. */
void journal_log_clean(struct journal_log *log, const struct epoch *epoch);

/*
 * Reads the ring. `oldest` is the superblock's epoch, which serves if the ring has no newer.
 * After damage, `replay` goes on with the entries that survive. If `salvage`, blocks that
 * cannot be read count as damage instead of failing. journal_log_free() is due even on failure.
 */
int journal_log_read(struct journal_log *log, const struct journal_ring *ring,
		     const struct key_schema *schema, const struct epoch *oldest, bool salvage);

void journal_log_free(struct journal_log *log);
