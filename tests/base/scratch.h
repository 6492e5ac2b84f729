/* A temporary directory that is the test's working directory, and goes when the test ends. */
#pragma once

#include "base/device.h"

void scratch_enter(void);
void scratch_leave(void);

/* A new image in it, open for writing. */
struct device *scratch_image(const char *name, uint64_t size);

/* Makes a directory and mounts on it, unseen by other processes. Skips without the right to. */
void scratch_mount(const char *source, const char *mount_point, const char *type);

/* Attaches an image to a loop device, which goes when the test ends. Skips if there is none. */
const char *scratch_loop_device(const char *image);
