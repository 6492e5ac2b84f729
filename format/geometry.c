#include "format/geometry.h"

#include <inttypes.h>
#include <time.h>

const char *pointer_validate(struct pointer pointer, unsigned blocks,
			     const struct geometry *geometry)
{
	if (pointer_bucket(pointer) >= member_bucket(MEMBERS_MAX, 0))
		return "pointer to an unknown device";
	if (!geometry_had_bucket(geometry, pointer_bucket(pointer)))
		return "pointer outside the device's buckets";
	if (pointer.block % BUCKET_BLOCKS + blocks > BUCKET_BLOCKS)
		return "pointer crosses the end of its bucket";
	return NULL;
}

void block_print(FILE *out, uint64_t block)
{
	fprintf(out, "%u:%" PRIu64, block_member(block), address_offset(block * BLOCK_BYTES));
}

void pointer_print(FILE *out, struct pointer pointer)
{
	fputs("at=", out);
	block_print(out, pointer.block);
	fprintf(out, " generation=%" PRIu32, pointer.generation);
}

struct place_text bucket_text(uint64_t bucket)
{
	struct place_text place;

	snprintf(place.text, sizeof(place.text),
		 bucket_member(bucket) ? "%" PRIu64 " on device %u" : "%" PRIu64,
		 address_offset(bucket * BUCKET_BYTES), bucket_member(bucket));
	return place;
}

/* RFC 3339, or seconds since 1970 for a year that it cannot write. */
void timestamp_print(FILE *out, struct timestamp time)
{
	time_t seconds = time.seconds;
	char text[32];
	struct tm parts;

	if (gmtime_r(&seconds, &parts) && parts.tm_year >= 1000 - 1900 &&
	    parts.tm_year <= 9999 - 1900 && strftime(text, sizeof(text), "%FT%T", &parts))
		fprintf(out, "%s.%09" PRIu32 "Z", text, time.nanoseconds);
	else
		fprintf(out, "@%" PRId64 ".%09" PRIu32, time.seconds, time.nanoseconds);
}
