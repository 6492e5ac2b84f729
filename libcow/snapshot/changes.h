/* The changes tree: where each snapshot ID has keys, so that work costs only what changed. */
#pragma once

#include "format/bkey.h"

/* The trigger, or part of the trigger, of every versioned key. */
key_trigger_fn changes_trigger;
