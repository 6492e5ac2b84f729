/* Which files the damage that a scrub found affects. Its bad blocks must be in order of inode. */
#pragma once

#include "base/error.h"
#include "libcow/scrub/scrub.h"

/* Whether an inode may be harmed in some view. It reads nothing. */
bool harm_is_possible(const struct scrub *scrub, uint64_t inode);

/* 1 if some of the file cannot be read in that view; 0 if all can, or it is gone; or an error. */
int harm_in_view(const struct scrub *scrub, cowfs_node node);
