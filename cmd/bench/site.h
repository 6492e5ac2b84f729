/*
 * A directory that is measured, on any filesystem and with no privilege.
 *
 * S1. The loads run in a new directory inside it, which only the caller can enter.
 * S2. No cache is emptied but that of the loads' own file.
 */
#pragma once

#include <limits.h>

#include "cmd/bench/loads.h"

struct site {
	const char *path;
	char filesystem[64];	/* its type, as mount(8) shows it; "" if that is not known */
	char scratch[PATH_MAX]; /* "" while there is none */
	struct load_setting setting;
	double rates[LOAD_COUNT];
	bool warm[LOAD_COUNT]; /* it should have begun cold, and the kernel had it cached */
};

/* All of these return 0, or a negative errno with a message. */

/* Finds out whether the loads can run there, and changes nothing. */
int site_inspect(struct site *site);

/* site_leave() is due even on failure. */
int site_enter(struct site *site);
int site_measure(struct site *site, size_t load);
int site_leave(struct site *site);
