/* An input is the first copy of the superblock, on a device that holds nothing else. */
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/plain_text.h"
#include "tests/fuzz/sample.h"

/* What was accepted can be printed, and updated so that it is accepted again. */
static void use(struct superblock *superblock, struct device *device)
{
	struct super *before = malloc(sizeof(*before));
	struct pool *pool = calloc(1, sizeof(*pool));
	struct superblock joined = { 0 }, again = { 0 };
	struct epoch epoch;

	REQUIRE(before && pool);
	*before = *superblock->super;
	super_print(plain_sink(), before);
	super_epoch(before, &epoch);
	pool_init(pool, device, true);

	int ret = pool_assemble(pool, &joined, true);

	if (ret) {
		require_plain_line(error_message(ret));
	} else {
		REQUIRE_OK(pool_mark_dirty(pool, &joined));
		REQUIRE_OK(pool_mark_clean(pool, &joined, &epoch));
		REQUIRE_OK(superblock_read(&again, device, false));
		REQUIRE(again.super->header.sequence != before->header.sequence);
	}
	pool_destroy(pool);
	superblock_free(&joined);
	superblock_free(&again);
	free(pool);
	free(before);
}

void fuzz_one(const uint8_t *input, size_t size)
{
	struct sim_disk *disk = sim_disk_new(COWFS_DEVICE_SIZE_MIN);
	struct device *device = sim_disk_open(disk, false);
	struct superblock superblock = { 0 };
	struct device_signature signature;

	sim_disk_poke(disk, input, MIN(size, SUPER_BYTES_MAX), SUPER_OFFSET);
	if (superblock_probe(device, &signature) > 0)
		require_plain_line(signature.description);

	int ret = superblock_read(&superblock, device, size % 2);

	if (ret)
		require_plain_line(error_message(ret));
	else
		use(&superblock, device);
	superblock_free(&superblock);
	device_close(device);
	sim_disk_free(disk);
}

void fuzz_make_seeds(void)
{
	static struct super super;

	for (int id = 0; id < SAMPLE_COUNT; id++) {
		sim_disk_peek(sample_get(id)->disk, &super, sizeof(super), SUPER_OFFSET);
		fuzz_seed(&super, sizeof(super.header) + super.header.bytes);
	}
}
