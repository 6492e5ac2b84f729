/* Many threads on one object. Run by the Criterion tests, and under ThreadSanitizer by races.c. */
#pragma once

#include "base/device.h"

/* Each returns the number of broken promises that it saw. */
unsigned contend_for_six_lock(void);
unsigned contend_for_worker(void);

/* The device has at least 4 MiB. */
unsigned contend_for_device(struct device *device);
