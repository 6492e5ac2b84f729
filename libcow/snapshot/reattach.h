/* Keeping nested subvolumes attached when a draft takes the place of the one that holds them. */
#pragma once

#include "libcow/snapshot/draft.h"

/*
 * Makes each stub that the draft lacks again, with its inode number, at the path that it has in
 * the target. Where a name on that path is taken by something else, it gets a suffix.
 */
int reattach_children(const struct draft *draft);
