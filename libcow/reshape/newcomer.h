/* A device that is to become a member. Nothing here changes one that is refused. */
#pragma once

#include "libcow/fs.h"

struct newcomer {
	const char *name;
	struct device *device; /* NULL until it is opened, and once the pool has it */
	bool was_created;
};

/* Refuses a size that no member of this filesystem can have. */
int newcomer_check_size(const struct cowfs *fs, const char *name, uint64_t size);

/* Opens or creates it, unless it is open, and refuses it if it is in use or holds something. */
int newcomer_admit(struct cowfs *fs, struct newcomer *newcomer,
		   const struct cowfs_reshape_options *options);

/* Has the pool keep it until the filesystem is closed. */
int newcomer_hand_over(struct cowfs *fs, struct newcomer *newcomer);

/* Unless it became a member, this lets go of it, and removes an image that was made for it. */
void newcomer_end(struct newcomer *newcomer);
