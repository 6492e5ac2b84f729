/* For tests that damage the patient, have it repaired, and compare its files. */
#pragma once

#include "tests/check/inventory.h"
#include "tests/check/tamper.h"

extern inventory before, after;
extern const struct verdict *verdict;

void trial_start(void);
void trial_start_branched(void);
void trial_finish(void);

/* Takes `before` again. */
void trial_remember(void);

/* Only the paths in `exceptions` may differ afterwards. With none, no file may be named. */
void cure_and_compare(const char *kind, const char *exceptions);

/* The file that was at `path` is whole, and at a path that starts with `prefix`. */
const struct item *assert_moved(const char *path, const char *prefix);
