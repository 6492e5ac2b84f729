/*
 * libarchive, loaded when it is first needed. Linked in, it and the XML and Unicode libraries that
 * it brings would more than double the time that any command takes to start.
 */
#pragma once

#include <archive.h>
#include <archive_entry.h>

/* clang-format off */
#define LIBARCHIVE_FUNCTIONS(X) \
	X(error_string) \
	X(write_new) X(write_set_format_pax) X(write_set_options) X(write_set_bytes_per_block) \
	X(write_open) X(write_header) X(write_data) X(write_finish_entry) X(write_close) \
	X(write_free) \
	X(entry_new) X(entry_free) X(entry_copy_pathname) X(entry_copy_hardlink) \
	X(entry_copy_symlink) X(entry_set_mode) X(entry_set_uid) X(entry_set_gid) \
	X(entry_set_rdev) X(entry_set_size) X(entry_set_mtime) X(entry_sparse_add_entry) \
	X(entry_acl_add_entry)
/* clang-format on */

/* libarchive.NAME is archive_NAME. */
struct libarchive {
#define DECLARE(name) typeof(archive_##name) *name;
	LIBARCHIVE_FUNCTIONS(DECLARE)
#undef DECLARE
};

extern struct libarchive libarchive;

/* 0, or -ELIBACC with a message. */
int libarchive_load(void);
