/*
 * Checking and repair, which are one piece of code: whatever is found wrong is at once mended
 * in memory, so each pass can rely on those before it. Only a repair then writes.
 *
 * C1. A check writes nothing, and neither does a repair that found nothing.
 * C2. A repair is one epoch, and writes to no bucket that the unrepaired trees point to. A power
 *     cut leaves all of it or none.
 * C3. The passes over the files are repeated until they find nothing, so one repair is enough.
 * C4. The cost follows the number of keys, not that of views or the size of the device.
 */
#pragma once

#include "base/device.h"
#include "libcow/cowfs.h"

/* As cowfs_check(), on a device that stays the caller's. */
int fs_check_device(struct device *device, const struct cowfs_check_options *options,
		    struct cowfs_check_result *result);

struct btree_tuning;

/* The same, for tests that want the repair to make tiny nodes too. */
int fs_check_device_tuned(struct device *device, const struct cowfs_check_options *options,
			  const struct btree_tuning *tuning, struct cowfs_check_result *result);
