/*
 * Keeps writes that were meant for a file's old contents out of its new ones.
 *
 * The kernel builds a write from what it has cached: a whole page for a mapping, the old size for
 * an append. If a rollback replaces the file while such a write is on its way, it must fail.
 *
 * G1. While a gate is shut, no write to its view is in the library. They wait here.
 * G2. From the opening of a gate until its removal, writes to the files that changed are refused.
 * G3. No write waits for longer than a gate is shut, which never depends on the kernel.
 */
#pragma once

#include <urcu/list.h>

#include "cmd/node_list.h"

struct gate {
	struct cds_list_head link;
	uint32_t view;
	bool shut, has_refused;
	node_list changed; /* for its owner to fill while it is shut */
};

void gate_shut(struct gate *gate, uint32_t view);
void gate_open(struct gate *gate);

/* For when the kernel has dropped the files. `changed` stays the owner's to free. */
void gate_remove(struct gate *gate);

struct passage {
	struct cds_list_head link;
	cowfs_node node;
	bool refused;
	bool after_change; /* some file has been replaced since mounting */
};

/* gate_leave() is due if this succeeds. */
int gate_pass(struct passage *passage, cowfs_node node);
void gate_leave(struct passage *passage);
