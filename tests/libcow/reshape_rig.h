/* A filesystem on some parts of the fixture's disk, and files in it that are stored in every way.
 */
#pragma once

#include "tests/libcow/checkpoint_rig.h"
#include "tests/libcow/paths.h"

extern const struct cowfs_reshape_options plainly;

/* Formats the first `members` parts. The sizes are in MiB, and end with a 0. */
void rig_start(unsigned members, const unsigned *sizes, struct cowfs_format_options options);
#define SIZES(...) ((const unsigned[]){ __VA_ARGS__, 0 })

/* Large, small, shared and compressed files, and some that only a snapshot holds. */
void rig_populate(unsigned mib);
void rig_remember(void);
void rig_verify(void);

/* fixture_check(), on the parts that are members by now. */
void rig_check(void);

const char *part_name(unsigned part);
void set_property(const char *path, const char *name, const char *value);

/* These keep the parts that are plugged in step with the members. `old` may be NULL. */
int add_part(const char *old, unsigned part, const struct cowfs_reshape_options *options);
int remove_part(unsigned part);
void plug_members(void);

struct cowfs_device_status status_of(unsigned part);
