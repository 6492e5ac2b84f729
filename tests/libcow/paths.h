/* Building and describing trees in the fixture's filesystem, by paths from its root. */
#pragma once

#include "tests/libcow/fixture.h"

/* 0 if nothing is there. "NAME:a/b" is a/b in the root subvolume's snapshot NAME. */
cowfs_node at(const char *path);

/*
 * Runs commands that are separated by ";": mkdir A, write A TEXT, rm A, mv A B, ln A B,
 * symlink A TARGET, lock A, subvolume A, clone A B, snapshot A NAME.
 */
void perform(const char *script);

/* Such as "a/ a/b=text c->target", sorted. It lasts until the next call. */
const char *listing(const char *path);

/* A checksum of the names, contents, attributes and times at and below a path. */
uint64_t fingerprint(const char *path);

#define assert_listing(path, expected) cr_assert_str_eq(listing(path), expected)
