/* Keeps the log of a test that provokes failures off the screen, and lets the test read it. */
#pragma once

#include <stddef.h>

void quiet_log_start(void);

size_t quiet_log_lines(void);

/* Empty if there was none. No other thread may be logging. */
const char *quiet_log_last(void);
