#include "tests/support/forgery.h"

#include <stdlib.h>
#include <xxhash.h>

void forge_record(struct forgery *forgery, enum stream_record_type type, const void *head,
		  size_t head_size, const void *tail, size_t tail_size)
{
	struct stream_record record = { type, (uint32_t)(head_size + tail_size) };

	stream_append(&forgery->frame, &record, sizeof(record));
	stream_append(&forgery->frame, head, head_size);
	stream_append(&forgery->frame, tail, tail_size);
}

void forge_frame(struct forgery *forgery)
{
	const struct stream_preamble preamble = { STREAM_MAGIC, STREAM_VERSION };
	uint32_t size = (uint32_t)forgery->frame.size;

	forgery->checksum = XXH3_64bits_withSeed(forgery->frame.bytes, size, forgery->checksum);

	struct frame_header header = { size, ~size, forgery->checksum };

	if (!forgery->stream.size)
		stream_append(&forgery->stream, &preamble, sizeof(preamble));
	stream_append(&forgery->stream, &header, sizeof(header));
	stream_append(&forgery->stream, forgery->frame.bytes, size);
	forgery->frame.size = 0;
}

void forgery_free(const struct forgery *forgery)
{
	free(forgery->stream.bytes);
	free(forgery->frame.bytes);
}
