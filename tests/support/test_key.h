/* Encrypted filesystems on simulated disks. They all have one passphrase, which is cheap to try. */
#pragma once

#include "libcow/crypt/key.h"
#include "tests/support/sim_disk.h"

#define TEST_PASSPHRASE "open sesame"

/* Adds the passphrase if `encrypted`, or to every filesystem if $COWFS_ENCRYPT is set. */
struct cowfs_format_options test_encrypted_if(bool encrypted, struct cowfs_format_options options);

/*
 * The key of the filesystem on a disk, valid until this thread's next call; NULL if it needs none.
 * It only peeks, so no injected fault strikes and nothing is counted.
 */
const struct cowfs_key *test_key(struct sim_disk *disk);
