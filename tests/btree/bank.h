/*
 * Threads that move money between accounts in two trees, while others add it all up, flush, and
 * close epochs. No reader and no power cut may ever see a sum that is not the original one.
 */
#pragma once

#include "tests/btree/rig.h"

/* Each of the tellers makes `transfers` transfers. */
void run_bank(struct rig_config config, unsigned transfers);
