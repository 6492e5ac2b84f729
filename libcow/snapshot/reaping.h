/* The reaper's three kinds of work. All need its lock, and no other. */
#pragma once

#include "libcow/snapshot/sweep.h"

struct reaping {
	struct sweep sweep;
	struct inquiry inquiry;
	int (*may_go_on)(void *arg); /* asked before each transaction; returns 0 or an error */
	void *arg;
};

void reaping_init(struct reaping *reaping, struct cowfs *fs, int (*may_go_on)(void *arg),
		  void *arg);
void reaping_destroy(struct reaping *reaping);

/* Reaps the deleted view whose turn it is. Returns 1 if there was one, else 0, or an error. */
int reaping_view(struct reaping *reaping);

/* Sweeps the queued ranges of these IDs. */
int reaping_queue(struct reaping *reaping, uint64_t first_id, uint64_t last_id);

/* Removes every branch that has neither views nor children. */
int reaping_bare_branches(struct reaping *reaping);
