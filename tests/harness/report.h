/*
 * What a harness says: counts of what it did, or the first thing that went wrong.
 *
 * R1. A failure ends the program, and prints the command that replays it. So does a crash, a
 *     sanitizer's finding, a leak or a hang.
 * R2. A harness that never reached a state that it exists to reach has failed too.
 */
#pragma once

#include "base/util.h"

enum {
	EXIT_FOUND_A_FAULT = 1,
	EXIT_USAGE = 2,
	EXIT_TOO_SHALLOW = 3,
};

enum tally {
	TALLY_RUNS,
	TALLY_OPERATIONS,
	TALLY_REFUSALS,
	TALLY_NO_SPACE,
	TALLY_COMPARISONS,
	TALLY_CHECKS,
	TALLY_DEEP_MOUNTS,
	TALLY_JOURNAL_WRAPS,
	TALLY_EPOCHS,
	TALLY_EVICTIONS,
	TALLY_CLEANED_BUCKETS,
	TALLY_OVERWRITES,
	TALLY_CHUNK_READS,
	TALLY_REAPS_STOPPED,
	TALLY_BLOCKS_FORETOLD,
	TALLY_BLOCKS_DEDUPLICATED,
	TALLY_BLOCKS_DEFRAGMENTED,
	TALLY_STREAMS_RESUMED,
	TALLY_STREAMS_FROM_BOOKMARKS,
	TALLY_CUTS,
	TALLY_CUTS_IN_RECEIVING,
	TALLY_CUTS_IN_RECOVERY,
	TALLY_CUTS_WITH_THREADS,
	TALLY_CUTS_THAT_LOST_CHANGES,
	TALLY_CUTS_REWOUND,
	TALLY_RESTARTS,
	TALLY_FAILED_READS,
	TALLY_FAILED_WRITES,
	TALLY_FAILED_FLUSHES,
	TALLY_FULL_HOSTS,
	TALLY_FAILED_ALLOCATIONS,
	TALLY_TURNED_READ_ONLY,
	TALLY_CARRIED_ON,
	TALLY_CONTENDED,
	TALLY_DEVICES_ADDED,
	TALLY_DEVICES_REMOVED,
	TALLY_DEVICES_REPLACED,
	TALLY_DEVICES_RESIZED,
	TALLY_BALANCES,
	TALLY_RESHAPES_STOPPED,
	TALLY_CUTS_IN_RESHAPING,
	TALLY_DEVICES_KILLED,
	TALLY_DEVICES_LOST,
	TALLY_DEVICES_CAUGHT_UP,
	TALLY_PARITY_RUNS,
	TALLY_STRIPES,
	TALLY_STRIPES_DISSOLVED,
	TALLY_COUNT,
};

#define TALLY_BIT(name) (UINT64_C(1) << TALLY_##name)

void tally_add(enum tally tally, uint64_t count);
uint64_t tally_of(enum tally tally);

/* Prints the counts, and returns whether all of those in `required` are above zero. */
bool report_tallies(uint64_t required);

/* The command lacks only the seed, and must outlive the runs. */
void report_init(const char *replay_command, bool verbose);
void report_begin_run(uint64_t seed);
void report_end_run(void);

/* What this thread is about to do. It is printed with a failure, and at once if verbose. */
void note(const char *format, ...) PRINTF_LIKE(1);
/* The same for what surrounds many notes, such as a fault that is armed. */
void note_setting(const char *format, ...) PRINTF_LIKE(1);

_Noreturn void fail(const char *format, ...) PRINTF_LIKE(1);

#define require(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))

/* Fails if the call returns an error, and otherwise evaluates to its result. */
#define must(call) must_succeed(call, #call)
int64_t must_succeed(int64_t result, const char *call);
