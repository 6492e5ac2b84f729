/*
 * How a command talks to the daemon: two ioctls on an open directory of the mount.
 *
 * START hands over a request, which becomes a job of that descriptor. READ returns the job's
 * state and the next page of its output, which is one JSON record a line. Neither ever waits.
 * Closing the descriptor cancels the job.
 */
#pragma once

#include <sys/ioctl.h>

#include "base/util.h"

enum {
	CONTROL_MAGIC = 0x31776f63, /* "cow1"; changes when the protocol does */
	CONTROL_DATA_MAX = 16000,   /* an ioctl carries less than 16 KiB */
	CONTROL_PHASE_MAX = 48,
};

/* The field that names PATH within the directory, when PATH is not a directory itself. */
#define CONTROL_ENTRY_FIELD "entry"

struct control_start {
	uint32_t magic;
	uint32_t length;
	char data[CONTROL_DATA_MAX];
};

enum control_state {
	CONTROL_RUNNING,
	CONTROL_DONE,	/* this page is the last */
	CONTROL_FAILED, /* this page holds the message instead of output */
};

struct control_page {
	uint32_t magic;
	uint32_t state; /* enum control_state */
	uint32_t error; /* a positive errno */
	uint32_t length;
	uint64_t done, total;
	char phase[CONTROL_PHASE_MAX];
	char data[CONTROL_DATA_MAX];
};

/* Fails with EAGAIN while the caller has too many jobs, and EBUSY if the descriptor has one. */
#define CONTROL_START _IOW(0xc0, 0x57, struct control_start)
#define CONTROL_READ _IOR(0xc0, 0x58, struct control_page)
