/*
 * Committing a transaction: run the triggers, validate, make room, journal, insert.
 *
 * All that can fail comes before the journal takes the transaction, and nothing between that
 * and the insertion can.
 */
#pragma once

#include "btree/trans.h"

int trans_commit(struct trans *trans);
