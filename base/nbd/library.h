/*
 * libnbd, loaded on first use. It brings TLS, XML and Unicode libraries with it, which would
 * otherwise slow the start of every command.
 */
#pragma once

#include <libnbd.h>

/* clang-format off */
#define LIBNBD_FUNCTIONS(X) \
	X(create) X(close) X(get_errno) X(get_error) \
	X(set_uri_allow_local_file) X(set_request_structured_replies) X(set_pread_initialize) \
	X(get_size) X(get_block_size) X(is_read_only) X(can_flush) X(can_fua) X(can_trim) \
	X(aio_connect_uri) X(aio_disconnect) X(aio_is_connecting) X(aio_is_ready) \
	X(aio_is_dead) X(aio_is_closed) X(aio_get_fd) X(aio_get_direction) \
	X(aio_notify_read) X(aio_notify_write) \
	X(aio_pread) X(aio_pwrite) X(aio_flush) X(aio_trim)
/* clang-format on */

#define LIBNBD_POINTER(name) __typeof__(nbd_##name) *(name);

extern struct libnbd {
	LIBNBD_FUNCTIONS(LIBNBD_POINTER)
} libnbd;

/* Fills that in. 0, or -ELIBACC with a message. */
int libnbd_load(void);
