#include "libcow/superblock_search.h"

#include <errno.h>
#include <stdlib.h>

#include "base/memory.h"
#include "format/entry.h"

/* A bucket, and room for an entry that starts in its last block. */
#define STRETCH_BYTES (BUCKET_BYTES + ENTRY_BYTES_MAX)

static const struct entry_header *first_entry_in(const uint8_t *stretch)
{
	for (size_t at = 0; at < BUCKET_BYTES; at += BLOCK_BYTES) {
		const struct entry_header *entry = (const void *)(stretch + at);

		if (entry_is_plausible(entry))
			return entry;
	}
	return NULL;
}

int journal_trace_find(struct device *device, struct journal_trace *trace)
{
	const struct entry_header *entry = NULL;
	uint8_t *stretch = memory_alloc_io(STRETCH_BYTES);

	if (!stretch)
		return -ENOMEM;
	for (uint64_t bucket = JOURNAL_FIRST_BUCKET;
	     !entry && bucket < JOURNAL_FIRST_BUCKET + JOURNAL_BUCKETS_MAX &&
	     bucket * BUCKET_BYTES + STRETCH_BYTES <= device->size;
	     bucket++) {
		if (!device_read(device, stretch, STRETCH_BYTES, bucket * BUCKET_BYTES))
			entry = first_entry_in(stretch);
		if (entry)
			*trace = (struct journal_trace){ entry->filesystem, bucket };
	}

	int found = entry != NULL;

	free(stretch);
	return found;
}

static bool journal_holds(const struct super *super, uint64_t bucket)
{
	const struct roster *roster = super_roster(super);

	return bucket - JOURNAL_FIRST_BUCKET < roster->journal_buckets;
}

bool journal_trace_refutes(const struct journal_trace *trace, const struct super *super)
{
	return !super_validate(super) && journal_holds(super, trace->bucket) &&
		!filesystem_id_equal(super->header.filesystem, trace->filesystem);
}

/* A file may hold an image of this very filesystem, but that copy would not know its own place. */
static bool ends_at(struct device *device, const struct journal_trace *trace, uint64_t buckets,
		    struct super *super)
{
	uint64_t offset = super_layout_for(buckets).offset[SUPER_COPIES - 1];

	return !device_read(device, super, BLOCK_BYTES, offset) && super_has_magic(super) &&
		filesystem_id_equal(super->header.filesystem, trace->filesystem) &&
		!device_read(device, super, sizeof(*super), offset) && super_is_intact(super) &&
		!super_validate(super) && super->header.layout.offset[SUPER_COPIES - 1] == offset &&
		journal_holds(super, trace->bucket);
}

bool superblock_search(struct device *device, const struct journal_trace *trace,
		       struct super *super)
{
	uint64_t most = MIN(device->size / BUCKET_BYTES, DEVICE_BUCKETS_MAX);

	/* Every size once, the roundest first, because those are the ones that people choose. */
	for (uint64_t unit = DEVICE_BUCKETS_MAX; unit; unit /= 2)
		for (uint64_t buckets = unit; buckets <= most; buckets += 2 * unit)
			if (buckets >= DEVICE_BUCKETS_MIN && ends_at(device, trace, buckets, super))
				return true;
	memset(super, 0, sizeof(*super));
	return false;
}
