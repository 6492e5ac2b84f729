/*
 * Tickets. An ioctl cannot carry a descriptor, so a request names a second directory by a ticket
 * that the client got for it. Only this daemon can make one, and only a caller who had the
 * directory open can have it. The other way round, a handler gives its client a ticket for a file
 * in a snapshot, which the client then opens under any .cowfs.
 */
#pragma once

#include "cmd/control/protocol.h"
#include "libcow/cowfs.h"

void ticket_issue(cowfs_node dir, bool in_hidden_tree, struct control_ticket *ticket);

/* -EXDEV, with a message, unless it was issued here. */
int ticket_redeem(const char *text, cowfs_node *dir, bool *in_hidden_tree);
