/* Streams that no sender made: any records at all, in frames with the right checksums. */
#pragma once

#include "libcow/send/stream.h"
#include "tests/support/streams.h"

struct forgery {
	struct stream_bytes stream;
	struct stream_bytes frame; /* the records that are not yet in it */
	uint64_t checksum;
};

void forge_record(struct forgery *forgery, enum stream_record_type type, const void *head,
		  size_t head_size, const void *tail, size_t tail_size);

/* Ends the frame. The first one also gets the preamble before it. */
void forge_frame(struct forgery *forgery);

void forgery_free(const struct forgery *forgery);
