/*
 * The filesystem that the tests of this folder damage and repair. It has tiny nodes, so that
 * every tree has several levels, and the snapshots "old" and "new", each with changes after it.
 */
#pragma once

#include <criterion/criterion.h>
#include <errno.h>
#include <sys/stat.h>

#include "libcow/check/check.h"
#include "libcow/fs.h"
#include "tests/support/sim_disk.h"

enum {
	OLD_ID = FIRST_SNAPSHOT_ID,
	NEW_ID,
	LIVE_ID
};

extern struct sim_disk *disk;
extern struct cowfs *fs;       /* NULL while it is closed */
extern bool patient_encrypted; /* from when it is next made */

/* Both leave it open. */
void patient_format(uint64_t size);
void patient_start(void);
void patient_finish(void);

/*
 * patient_start(), and then: the snapshots "narrow" of /dir, "single" of /big and "several" of
 * /many; the subvolumes /home and /home/inner, with the recursive snapshot "deep"; /fork, a clone
 * of "new"; and /part, a clone of /dir with the snapshot "piece". Each has changes after it.
 */
void patient_start_branched(void);

/* How many rounds a random test is to run: $COWFS_CHAOS_ROUNDS, or this many. */
uint64_t patient_rounds(uint64_t usual);

int patient_try_open(bool read_only);
void patient_open(bool read_only);

/* For after a repair that may have made a leaf whose tiny pieces would not fit the disk. */
void patient_open_with_full_nodes(void);

/* Unlike cowfs_close(), it does not touch pending jobs, which a test may have falsified. */
void patient_close(void);

/* Makes all durable, and then drops it without closing. */
void patient_crash(void);

/* Goes on with another disk, and frees the one before. */
void patient_use(struct sim_disk *other);

/* Its number with the bits of its family, as keys have it. */
uint64_t inode_of(cowfs_node node);

/* Paths are relative to the live root. */
cowfs_node node_at(const char *path);
cowfs_node make(const char *path, uint32_t mode);
void write_at(const char *path, uint64_t offset, size_t size);
void remove_at(const char *path);
void resize(const char *path, uint64_t size);
void snapshot(const char *name);

/* What a run of fsck said. */
struct verdict {
	int error;
	struct cowfs_check_result result;
	char *log; /* a line for each problem, "KIND: ...", and each file, "damaged SNAPSHOT:PATH"
		    */
};

enum fsck_flag {
	FSCK_REPAIR = 1 << 0,
	FSCK_DATA = 1 << 1,
	FSCK_TINY_NODES = 1 << 2, /* as the patient has them */
};

/* The result is valid until the next run. */
const struct verdict *fsck(unsigned flags);
bool said(const struct verdict *verdict, const char *format, ...) PRINTF_LIKE(2);
void assert_clean(void);

/*
 * Has fsck -n report a problem of that kind, or of any if NULL, and write nothing; has fsck -y
 * repair it; and has the next check find nothing. Returns what the repair said.
 */
const struct verdict *cure(const char *kind, unsigned flags);
