/* A list of nodes that, once sorted, is a set. */
#pragma once

#include "base/memory.h"
#include "libcow/cowfs.h"

typedef ARRAY(cowfs_node) node_list;

/* Sorts the list, and keeps each node once. */
void node_list_sort(node_list *list);

bool node_list_has(const node_list *sorted, cowfs_node node);
