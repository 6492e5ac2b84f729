/*
 * A command's standard input or output, carried to its handler faster than ioctls could.
 *
 * The handler listens on a socket of its own, and names it in a record. The command connects, and a
 * thread of it splices the bytes. With -d there is one process, and nothing to carry.
 *
 * B1. The daemon never holds a descriptor of the user's, so it cannot be made to write with its
 *     own rights, nor to wait for good.
 * B2. It hears only a peer who is the caller, and shows the secret that came with that record.
 */
#pragma once

#include "cmd/control/call.h"
#include "cmd/control/client.h"

/* The handler's end. It starts with only `call` and `stream`, and connects when first used. */
struct bulk {
	struct control_call *call;
	int stream; /* STDIN_FILENO or STDOUT_FILENO */
	bool is_open;
	int fd;
	const char *phase; /* as last reported */
	uint64_t done, total;
};

/* The `arg` of each is the bulk. They give up with -ECANCELED once nobody waits for the result. */
ssize_t bulk_read(void *arg, void *buffer, size_t size);
int bulk_write(void *arg, const void *bytes, size_t size);
cowfs_progress_fn bulk_progress;

/* Returns `result`. */
int bulk_close(const struct bulk *bulk, int result);

/* control_ask_paths() for a handler that uses that stream. It is in pump.c. */
int control_ask_with_stream(int stream, const struct snapshot_path *path,
			    const struct snapshot_path *second,
			    const struct control_request *request, control_record_fn *fn,
			    void *arg);

/* What the two ends share. */

#define BULK_ADDRESS "control.bulk"
#define BULK_SECRET "secret"

enum {
	BULK_SECRET_LENGTH = 32
};

/* Asks for a larger buffer in a pipe or socket, which saves switching between its two ends. */
void bulk_widen(int fd);
