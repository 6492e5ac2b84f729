/* What others need of diff. The rest is in cowfs.h. */
#pragma once

#include "libcow/history/side.h"

/* 1 if cowfs_diff() would tell `who`, which may be NULL, of any change; else 0, or an error. */
int diff_finds_any(const struct side sides[SIDES], const struct cowfs_credentials *who);
