/*
 * Nodes that have lost their last name while the kernel may still use them.
 *
 * An open regular file is held by its handle. But the kernel says nothing when it uses a
 * directory as someone's working directory, opens a FIFO or a device, or has resolved a path
 * that a rename then replaces. Such nodes are held from their removal until it forgets them.
 */
#pragma once

#include "libcow/cowfs.h"

/* Holds a node if the name about to be removed is its last. Returns whether it did. */
bool departed_add(const struct cowfs_attr *attr);

/* The name is gone. */
void departed_confirm(cowfs_node node);

/* Gives up the hold, if there is one. Nearly free while there are none at all. */
void departed_release(cowfs_node node);

/*
 * The kernel never again uses a directory that it saw removed. So those that a rollback has brought
 * back while it still knows them get a new generation, which makes them new inodes to it.
 */
void departed_revive(void);
uint64_t departed_generation(cowfs_node node);

void departed_release_all(void);
