#include "format/geometry.h"

#include <inttypes.h>
#include <time.h>

const char *pointer_validate(struct pointer pointer, unsigned blocks,
			     const struct geometry *geometry)
{
	if (pointer.device)
		return "pointer to an unknown device";
	if (!geometry_has_bucket(geometry, pointer_bucket(pointer)))
		return "pointer outside the device's buckets";
	if (pointer.block % BUCKET_BLOCKS + blocks > BUCKET_BLOCKS)
		return "pointer crosses the end of its bucket";
	return NULL;
}

void pointer_print(FILE *out, struct pointer pointer)
{
	fprintf(out, "at=%u:%" PRIu64 " generation=%" PRIu32, pointer.device,
		pointer.block * BLOCK_BYTES, pointer.generation);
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
