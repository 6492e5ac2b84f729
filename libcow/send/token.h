/* Resume tokens: which stream a receiver has part of, and how much. It is all that a sender needs.
 */
#pragma once

#include "format/receipt.h"

struct token {
	uint8_t uuid[UUID_BYTES], parent[UUID_BYTES];
	struct stream_position position;
	uint32_t checksum; /* of the rest, against mistakes in copying it */
} ON_DISK;

/* -EINVAL, with a message, unless it came from cowfs_receive_token(). */
int token_parse(const char *text, struct token *token);
