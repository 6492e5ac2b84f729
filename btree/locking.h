/* The leaves that a transaction holds. See X1 and X2 in trans.h. */
#pragma once

#include <errno.h>

#include "btree/trans.h"

/* Tells the retry loop to run the function again. It never leaves this layer. */
#define TRANS_RESTART (-ERESTART)

/* The leaf that covers `pos`, locked until the transaction ends. */
int trans_leaf(struct trans *trans, enum tree_id tree, struct bpos pos, struct node **leaf);

void trans_unlock(struct trans *trans);

/* Locks every leaf again, whatever it returns: 0, or TRANS_RESTART if one has changed. */
int trans_relock(struct trans *trans);

void trans_sort_leaves(struct trans *trans);

/* Lets go of the dead leaves, or of all. The rest stay locked, so a second run gets further. */
void trans_drop_leaves(struct trans *trans, bool all);

/* 0, or TRANS_RESTART when a test asks for one. */
int trans_restart_point(struct trans *trans);
