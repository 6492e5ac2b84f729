/* Putting records into frames, and frames into the stream. */

#include "base/error.h"
#include "base/xxh3.h"
#include "libcow/send/sender.h"

/*
 * A break costs at most the frame that it falls in. So frames start small, and grow to where their
 * overhead no longer matters.
 */
#define FRAME_TARGET_MIN (2 * KIB)
#define FRAME_TARGET_MAX MIB
#define FRAME_SHARE_OF_SENT 32

int output_begin(struct sender *sender)
{
	const struct stream_preamble preamble = { STREAM_MAGIC, STREAM_VERSION };

	return sender->options->write(sender->options->arg, &preamble, sizeof(preamble));
}

int sender_check_origins(const struct sender *sender, int result)
{
	for (size_t i = 0; i < sender->origin_count; i++)
		if (side_check(&sender->origins[i], 0))
			return error_set(-ESTALE, "a snapshot was deleted while it was being sent");
	return result;
}

int output_flush(struct sender *sender)
{
	const struct cowfs_send_options *options = sender->options;
	uint32_t size = (uint32_t)sender->filled;
	int ret = sender_check_origins(sender, gather_finish(&sender->gather));

	if (ret)
		return ret;
	sender->checksum = XXH3_64bits_withSeed(sender->frame + sizeof(struct frame_header), size,
						sender->checksum);
	*(struct frame_header *)sender->frame =
		(struct frame_header){ size, ~size, sender->checksum };
	sender->sent += size;
	sender->filled = 0;
	sender->last_hole = NULL;
	if (options->progress &&
	    options->progress(options->arg, "sending", sender->files_done, sender->files))
		return error_set(-ECANCELED, "interrupted");
	return options->write(options->arg, sender->frame, sizeof(struct frame_header) + size);
}

int output_reserve(struct sender *sender, enum stream_record_type type, const void *head,
		   size_t head_size, size_t rest, uint8_t **place)
{
	struct stream_record record = { type, (uint32_t)(head_size + rest) };
	size_t size = sizeof(record) + record.size;
	int ret = sender->filled + size > FRAME_BYTES_MAX ? output_flush(sender) : 0;

	if (ret)
		return ret;
	*place = sender->frame + sizeof(struct frame_header) + sender->filled;
	*place = mempcpy(mempcpy(*place, &record, sizeof(record)), head, head_size);
	sender->filled += size;
	sender->last_hole = type == STREAM_HOLE ? (struct stream_run *)(*place - head_size) : NULL;
	return 0;
}

int output_record(struct sender *sender, enum stream_record_type type, const void *head,
		  size_t head_size, const void *rest, size_t rest_size)
{
	uint8_t *place;
	int ret = output_reserve(sender, type, head, head_size, rest_size, &place);

	if (!ret && rest_size)
		memcpy(place, rest, rest_size);
	return ret;
}

int output_reach(struct sender *sender, struct stream_position position)
{
	uint64_t share = sender->sent / FRAME_SHARE_OF_SENT;

	if (sender->filled < CLAMP(share, FRAME_TARGET_MIN, FRAME_TARGET_MAX))
		return 0;
	return output_record(sender, STREAM_MARK, &position, sizeof(position), NULL, 0) ?:
		output_flush(sender);
}
