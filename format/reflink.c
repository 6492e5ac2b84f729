#include "format/reflink.h"

#include <inttypes.h>

static const struct count_run *first_run(const struct bkey *key)
{
	return (const void *)((const uint8_t *)key->value + extent_key_size(key));
}

static const struct count_run *end_of_runs(const struct bkey *key)
{
	return (const void *)((const uint8_t *)key->value + key->size);
}

void shared_get_counts(const struct bkey *key, uint32_t counts[WINDOW_BLOCKS])
{
	unsigned block = extent_first(key->pos);

	for (const struct count_run *run = first_run(key); run < end_of_runs(key); run++)
		for (unsigned i = 0; i < run->blocks; i++)
			counts[block++] = run->count;
}

struct bkey shared_encode(struct bpos pos, const void *extent, const uint32_t counts[WINDOW_BLOCKS],
			  uint8_t value[SHARED_VALUE_MAX])
{
	uint8_t *cursor =
		mempcpy(value, extent, extent_key_size(&(struct bkey){ pos, .value = extent }));
	unsigned end = extent_first(pos) + extent_blocks(pos);

	for (unsigned block = extent_first(pos); block < end;) {
		struct count_run run = { 0, counts[block] };

		for (; block < end && counts[block] == run.count; block++)
			run.blocks++;
		cursor = mempcpy(cursor, &run, sizeof(run));
	}
	return (struct bkey){ pos, KEY_SHARED_EXTENT, (uint16_t)(cursor - value), value };
}

uint64_t extent_live_mask(const struct bkey *key)
{
	if (key->type == KEY_EXTENT)
		return extent_mask(key->pos);

	unsigned block = extent_first(key->pos);
	uint64_t live = 0;

	for (const struct count_run *run = first_run(key); run < end_of_runs(key); run++) {
		live |= run->count ? bit_range(block, run->blocks) : 0;
		block += run->blocks;
	}
	return live;
}

uint64_t extent_bucket_mask(const struct bkey *key)
{
	const struct extent_value *extent = key->value;

	return extent_live_mask(key) >> extent_first(key->pos)
		<< extent->pointer.block % BUCKET_BLOCKS;
}

const char *reflink_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct reflink_value *reflink = reflink_of(key);
	bool plain = !memcmp(&reflink->chunk, &(struct chunk){ 0 }, sizeof(reflink->chunk));
	const char *invalid = plain ? NULL : chunk_validate(reflink->chunk);

	if (invalid)
		return invalid;
	if (reflink->first + extent_blocks(key->pos) >
	    (plain ? WINDOW_BLOCKS : reflink->chunk.blocks))
		return "reflink reaches beyond its share";
	return extent_range_validate(key, geometry);
}

static const char *validate_counts(const struct bkey *key)
{
	unsigned blocks = 0;

	for (const struct count_run *run = first_run(key); run < end_of_runs(key); run++) {
		if (!run->blocks)
			return "shared extent has an empty run of counts";
		blocks += run->blocks;
	}
	if (blocks != extent_blocks(key->pos))
		return "shared extent has the wrong number of counts";
	return extent_live_mask(key) ? NULL : "shared extent has no live block";
}

const char *shared_validate(const struct bkey *key, const struct geometry *geometry)
{
	struct bkey extent = *key;

	if (!key->size || ((const struct extent_value *)key->value)->tag_kind >= TAG_KINDS)
		return "shared extent has an unknown kind of tag";
	extent.size = extent_key_size(key);
	if (extent_window(key->pos) || key->pos.snapshot)
		return "shared extent lies outside its share";
	if (key->size <= extent.size || (key->size - extent.size) % sizeof(struct count_run))
		return "shared extent has the wrong size";
	return extent_validate(&extent, geometry) ?: validate_counts(key);
}

const char *referrer_validate(const struct bkey *key, const struct geometry *geometry)
{
	const struct referrer_value *referrer = key->value;

	if (key->pos.snapshot > WINDOW_MAX)
		return "referrer beyond the largest file";
	return referrer->keys ? NULL : "referrer counts no key";
}

void reflink_print(FILE *out, const struct bkey *key)
{
	struct chunk chunk = reflink_of(key)->chunk;
	char name[COMPRESSION_NAME_MAX];

	extent_range_print(out, key);
	fprintf(out, " share=%" PRIu64 " first=%u", reflink_of(key)->share, reflink_of(key)->first);
	if (chunk.blocks)
		fprintf(out, " compression=%s chunk_blocks=%u chunk_bytes=%" PRIu32,
			compression_name(chunk.compression, name), chunk.blocks, chunk.bytes);
}

void shared_print(FILE *out, const struct bkey *key)
{
	fprintf(out, " first=%u blocks=%u", extent_first(key->pos), extent_blocks(key->pos));
	extent_value_print(out, key->value);
	for (const struct count_run *run = first_run(key); run < end_of_runs(key); run++)
		fprintf(out, "%s%" PRIu32 "*%u", run == first_run(key) ? " counts=" : ",",
			run->count, run->blocks);
}

void referrer_print(FILE *out, const struct bkey *key)
{
	const struct referrer_value *referrer = key->value;

	fprintf(out, " inode=%" PRIu64 " file_offset=%" PRIu64 " keys=%" PRIu32, key->pos.offset,
		key->pos.snapshot * WINDOW_BYTES, referrer->keys);
}
