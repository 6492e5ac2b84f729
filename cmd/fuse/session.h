/* The connection to the kernel: mounting, and what is negotiated. It is frontend.session. */
#pragma once

#include "cmd/fuse/daemon.h"

/* Mounts with frontend.options. Requests queue until a loop serves them. */
int session_mount(const struct daemon_config *config);

/* Ends the connection, and detaches the mount if it is still there. */
void session_unmount(void);
