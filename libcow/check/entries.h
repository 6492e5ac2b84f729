/* Changing single entries in the lists of dirents and attributes, for an era of views. */
#pragma once

#include "libcow/check/history.h"

/* Returns whether the entry stays. It may change the payload. */
typedef bool entry_filter_fn(const void *arg, struct named_entry *entry);

int entries_filter(struct check *check, enum tree_id tree, struct bpos pos, struct era era,
		   entry_filter_fn *filter, const void *arg);

/* Returns 1 if some of the views were left out, because the name is taken there. */
int entries_add(struct check *check, enum tree_id tree, uint64_t inode, struct era era,
		const struct name *name, const void *payload, size_t size);

int entries_remove(struct check *check, enum tree_id tree, struct bpos pos, struct era era,
		   const struct name *name);

/* Removes the names that an inode has at `link`. */
int entries_remove_link(struct check *check, struct link link, uint64_t inode, struct era era);
