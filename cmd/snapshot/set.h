/* Sets of snapshots, each given by its root. */
#pragma once

#include "cmd/control/call.h"
#include "cmd/node_list.h"

/* From numbers that each end in a space. A root may be repeated. The caller frees the set. */
int snapshot_set_parse(const char *text, node_list *set);

/* Adds the snapshots in the mount that were taken recursively with those in the set. */
int snapshot_set_add_members(const struct control_host *host, node_list *set);
