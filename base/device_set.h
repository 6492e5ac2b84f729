/*
 * Several devices that are opened, made writable and closed as one. A set holds no blocks of its
 * own: whoever is given one takes it apart. Any other device passes for a set of itself alone.
 */
#pragma once

#include "base/device.h"

/* Whether both lead to one file or disk or, where that cannot be told, are the same text. */
bool device_names_equal(const char *a, const char *b);

/* Refuses no name at all, and one file named twice. */
int device_names_check(const char *const *names, size_t count);

/* An empty set, or NULL. */
struct device *device_set_new(void);

/* The set takes the device over, and closes it even if this fails. */
int device_set_add(struct device *set, struct device *device);

/* Takes a device out of a set, and closes it. */
void device_set_drop(struct device *set, struct device *device);

/*
 * Opens them all. With `skip_broken`, one that is not there or does not answer is
 * logged and left out, unless none is left.
 */
int device_set_open(const char *const *names, size_t count, bool read_only, bool skip_broken,
		    struct device **result);

/* Opens those that are there, to read, and leaves it to a later open to tell of the others. */
int device_set_peek(const char *const *names, size_t count, struct device **result);

size_t device_set_count(const struct device *set);
struct device *device_set_get(struct device *set, size_t index);
