#include "journal/log.h"

#include <errno.h>
#include <stdlib.h>

#include "base/error.h"

#define READ_BYTES (2 * MIB)

void journal_log_clean(struct journal_log *log, const struct epoch *epoch)
{
	*log = (struct journal_log){ .epoch = *epoch,
				     .end = { .sequence = epoch->replay_from.sequence,
					      .first_block = epoch->replay_from.block } };
}

void journal_log_free(struct journal_log *log)
{
	free(log->bytes);
	free(log->intact.items);
	free(log->replay.items);
	*log = (struct journal_log){ 0 };
}

/* Returns whether any block had to be replaced by zeros. */
static bool read_what_is_readable(struct device *device, uint8_t *bytes, size_t size,
				  uint64_t offset)
{
	bool lost = false;

	for (uint64_t at = 0; at < size; at += BLOCK_BYTES) {
		if (device_read(device, bytes + at, BLOCK_BYTES, offset + at)) {
			memset(bytes + at, 0, BLOCK_BYTES);
			lost = true;
		}
	}
	return lost;
}

/*
 * The ring's start is repeated after its end, so that an entry which wraps lies in one piece.
 * If `patient`, it goes on after an error, and returns 1 if that has cost any block.
 */
static int read_ring(const struct journal_ring *ring, uint64_t offset, uint8_t *bytes, bool patient)
{
	uint64_t ring_bytes = ring->blocks * BLOCK_BYTES;
	bool lost = false;

	for (uint64_t at = 0; at < ring_bytes; at += READ_BYTES) {
		size_t size = MIN(READ_BYTES, ring_bytes - at);
		int ret = device_read(ring->device, bytes + at, size, offset + at);

		if (ret && !patient)
			return ret;
		if (ret)
			lost |= read_what_is_readable(ring->device, bytes + at, size, offset + at);
	}
	memcpy(bytes + ring_bytes, bytes, ENTRY_BYTES_MAX);
	return lost;
}

static int compare_sequences(const void *a, const void *b)
{
	uint64_t left = ((const struct logged_entry *)a)->header->sequence;
	uint64_t right = ((const struct logged_entry *)b)->header->sequence;

	return (left > right) - (left < right);
}

static int find_intact_entries(struct journal_log *log, const struct journal_ring *ring,
			       uint8_t *bytes)
{
	for (uint64_t block = 0; block < ring->blocks;) {
		struct entry_header *entry = (void *)(bytes + block * BLOCK_BYTES);

		if (!entry_open(entry, ring->filesystem, ring->cipher) ||
		    entry->sequence > INT64_MAX) {
			block++;
			continue;
		}
		if (array_push(&log->intact, (struct logged_entry){ entry, block }))
			return -ENOMEM;
		block += entry_blocks(entry);
	}
	return 0;
}

/* An entry counts if any copy of it is intact. */
static void keep_one_of_each(struct journal_log *log)
{
	struct logged_entry *entries = log->intact.items;
	size_t kept = 0;

	for (size_t i = 0; i < log->intact.count; i++)
		if (!kept || compare_sequences(&entries[kept - 1], &entries[i]) != 0)
			entries[kept++] = entries[i];
	log->intact.count = kept;
}

/* `unreadable` tells that no copy could be read whole. */
static int read_copies(struct journal_log *log, const struct journal_ring *ring, bool salvage,
		       bool *unreadable)
{
	uint32_t sources = ring->sources ?: 1;
	size_t size = ring->blocks * BLOCK_BYTES + ENTRY_BYTES_MAX;
	uint8_t *bytes = log->bytes = memory_alloc_io(bit_count(sources) * size);

	if (!bytes)
		return -ENOMEM;
	*unreadable = true;
	for_each_bit(member, sources) {
		bool patient = salvage || !*unreadable || member != bit_last(sources);
		int ret = read_ring(ring, ring_copy_offset(ring, member), bytes, patient);

		*unreadable &= ret > 0;
		if (ret < 0 || (ret = find_intact_entries(log, ring, bytes)))
			return ret;
		bytes += size;
	}
	array_sort(&log->intact, compare_sequences);
	if (bit_count(sources) > 1)
		keep_one_of_each(log);
	return 0;
}

/* Takes the last epoch of a valid entry, if it has one that could be true. */
static bool take_epoch(struct journal_log *log, const struct journal_ring *ring,
		       const struct key_schema *schema, const struct entry_header *entry)
{
	const struct record *record;
	struct epoch epoch;
	bool found = false;

	for (size_t offset = 0; (record = entry_next_record(entry, &offset));) {
		if (record->type != RECORD_EPOCH ||
		    epoch_decode(record->payload, record->size, &schema->geometry, &epoch))
			continue;
		if (epoch.replay_from.sequence && epoch.replay_from.sequence <= entry->sequence &&
		    epoch.replay_from.block < ring->blocks) {
			log->epoch = epoch;
			found = true;
		}
	}
	return found;
}

static void find_newest_epoch(struct journal_log *log, const struct journal_ring *ring,
			      const struct key_schema *schema)
{
	for (size_t i = log->intact.count; i-- > 0;) {
		const struct entry_header *entry = log->intact.items[i].header;

		if (entry->sequence < log->epoch.replay_from.sequence)
			return;
		if (!entry_validate(entry, schema) && take_epoch(log, ring, schema, entry))
			return;
	}
}

/* 1 if all the data that a valid entry lists is on the device, 0 if not, or an error. */
static int data_arrived(const struct journal_ring *ring, const struct entry_header *entry)
{
	struct checksum seed = checksum_seed(ring->filesystem);
	uint8_t *buffer = memory_alloc_io(BUCKET_BYTES);
	const struct record *record;
	int ret = buffer ? 1 : -ENOMEM;

	for (size_t offset = 0; ret == 1 && (record = entry_next_record(entry, &offset));) {
		const struct data_record *data = (const void *)record->payload;
		uint32_t checksums[BUCKET_BLOCKS];

		if (record->type != RECORD_DATA)
			continue;
		ret = device_read(ring->device, buffer, data->blocks * BLOCK_BYTES,
				  data->pointer.block * BLOCK_BYTES);
		if (ret)
			break;
		for (unsigned i = 0; i < data->blocks; i++)
			checksums[i] = checksum_block(seed, buffer + i * BLOCK_BYTES);
		ret = checksum_digest(checksums, data->blocks) == data->digest;
	}
	free(buffer);
	return ret;
}

static bool continues_log(const struct journal_log *log, const struct journal_ring *ring,
			  const struct logged_entry *entry)
{
	const struct journal_end *end = &log->end;

	return entry->header->sequence == end->sequence &&
		entry->block == (end->first_block + end->blocks) % ring->blocks &&
		(!end->blocks || checksum_equal(entry->header->previous, end->last_checksum));
}

static void note_damage(struct journal_log *log)
{
	if (!log->first_damaged)
		log->first_damaged = log->end.sequence;
}

static void extend_log(struct journal_end *end, const struct journal_ring *ring,
		       const struct logged_entry *entry)
{
	end->blocks = (entry->block + ring->blocks - end->first_block) % ring->blocks +
		entry_blocks(entry->header);
	end->sequence = entry->header->sequence + 1;
	end->last_checksum = entry->header->checksum;
	end->last_blocks = entry_blocks(entry->header);
	end->last_marked = entry->header->flags & ENTRY_MARKED;
}

/* The next entry overwrites it. After a gap that would not be certain, so the log moves past it. */
static void drop_last_entry(struct journal_log *log, const struct journal_ring *ring,
			    const struct logged_entry *entry)
{
	if (continues_log(log, ring, entry))
		return;
	extend_log(&log->end, ring, entry);
	log->end.last_marked = false; /* nothing may vouch for it */
}

static int collect_entries(struct journal_log *log, const struct journal_ring *ring,
			   const struct key_schema *schema, bool salvage)
{
	for (size_t i = 0; i < log->intact.count; i++) {
		const struct logged_entry *entry = &log->intact.items[i];

		if (entry->header->sequence < log->end.sequence)
			continue;

		bool valid = !entry_validate(entry->header, schema);

		if (!valid || !continues_log(log, ring, entry))
			note_damage(log);
		if (valid && i + 1 == log->intact.count && entry->header->flags & ENTRY_MARKED) {
			int arrived = data_arrived(ring, entry->header);

			/* Unreadable data is for a check to find, and costs only its own file. */
			if (arrived < 0 && (!salvage || arrived == -ENOMEM))
				return arrived;
			if (!arrived) {
				drop_last_entry(log, ring, entry);
				return 0;
			}
		}
		if (valid && array_push(&log->replay, *entry))
			return -ENOMEM;
		extend_log(&log->end, ring, entry);
	}
	return 0;
}

int journal_log_read(struct journal_log *log, const struct journal_ring *ring,
		     const struct key_schema *schema, const struct epoch *oldest, bool salvage)
{
	bool unreadable = false;

	journal_log_clean(log, oldest);

	int ret = read_copies(log, ring, salvage, &unreadable);

	if (ret)
		return ret;
	find_newest_epoch(log, ring, schema);
	log->end.sequence = log->epoch.replay_from.sequence;
	log->end.first_block = log->epoch.replay_from.block;
	ret = collect_entries(log, ring, schema, salvage);
	if (unreadable)
		note_damage(log);

	/* After damage the ring's old contents are of no more use, and may seem to fill it. */
	if (log->first_damaged && log->end.blocks > ring->blocks / 8 * 7) {
		log->end.first_block = (log->end.first_block + log->end.blocks) % ring->blocks;
		log->end.blocks = 0;
	}
	return ret;
}
