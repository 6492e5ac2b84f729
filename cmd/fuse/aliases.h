/*
 * What the kernel knows of snapshots and of nested subvolumes, so that it can be made to forget
 * it when one of them goes.
 *
 * One directory of a snapshot is reached by several paths: /.cowfs/snapshots/s/a is also
 * /a/.cowfs/snapshots/s. The kernel allows a directory one parent, so each path gets an alias of
 * its own. Other files share one alias, and with it one page cache.
 *
 * A1. An alias lives exactly as long as the kernel counts lookups of it.
 * A2. Its address is its ID, so using one takes no lock. That of a live file is only a record.
 */
#pragma once

#include <urcu/list.h>

#include "libcow/cowfs.h"

/* What an ID stands for. The first four are also the values of its top two bits. */
enum id_kind {
	ID_LIVE,
	ID_HIDDEN_ROOT, /* DIR/.cowfs; the rest of the ID is DIR */
	ID_SNAPSHOTS,	/* DIR/.cowfs/snapshots; likewise */
	ID_ALIAS,	/* a file in a snapshot; the rest is the address of its struct alias */
	ID_AT,		/* DIR/.cowfs/at; an alias of DIR */
	ID_LONE,	/* the directory that shows a snapshot of one file; an alias of the file */
};

struct alias {
	enum id_kind kind;
	cowfs_node node;
	uint64_t parent;       /* the ID it was found in; 0 unless it is a directory */
	uint64_t spelling;     /* a hash of its name, where one parent has several for it */
	uint64_t parent_inode; /* st_ino of "..", as the kernel may forget `parent` first */
	uint64_t lookups;
	struct cds_list_head of_node, of_view;
};

/* Finds or adds the alias with the first four fields of `wanted`, and counts a lookup. */
struct alias *alias_get(const struct alias *wanted);

void alias_forget(struct alias *alias, uint64_t lookups);

/* The same for the ID_LIVE alias of a node, if it has one. */
void alias_forget_live(cowfs_node node, uint64_t lookups);

/* Each calls `fn`, with no lock held, for the aliases of a node or of a view. 0 or -ENOMEM. */
typedef void alias_fn(const struct alias *alias, const void *arg);
int aliases_for_node(cowfs_node node, alias_fn *fn, const void *arg);
int aliases_for_view(uint32_t view, alias_fn *fn, const void *arg);

void aliases_free_all(void);
