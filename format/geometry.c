#include "format/geometry.h"

#include <inttypes.h>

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

void timestamp_print(FILE *out, struct timestamp time)
{
	fprintf(out, "%" PRId64 ".%09" PRIu32, time.seconds, time.nanoseconds);
}
