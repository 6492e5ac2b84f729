#include "libcow/alloc/space.h"

#include <errno.h>

#include "libcow/fs.h"

void space_init(struct space *space, const struct geometry *geometry)
{
	int64_t buckets = (int64_t)(geometry->end_bucket - geometry->first_bucket);

	space->buckets = buckets;
	space->node_reserve = CLAMP(buckets / 64, 32, 1024);
	space->cleaner_reserve = CLAMP(buckets / 256, 4, 64);

	int64_t dead = MAX(buckets / 20, 12), deleting = MAX(buckets / 200, 6);
	int64_t usable = buckets - space->node_reserve - space->cleaner_reserve - dead;

	space->limit[SPACE_ALWAYS] = UINT64_MAX;
	space->limit[SPACE_DELETE] = (uint64_t)usable * BUCKET_BYTES;
	space->limit[SPACE_CHANGE] = (uint64_t)(usable - deleting / 2) * BUCKET_BYTES;
	space->limit[SPACE_CREATE] = (uint64_t)(usable - deleting) * BUCKET_BYTES;
}

/* A counter that is out of range is damage, and must not overflow a sum. */
static uint64_t counted(const struct cowfs *fs, enum counter_id counter)
{
	int64_t value = fs->btree.counters[counter];

	return (uint64_t)CLAMP(value, 0, fs->space.buckets * (int64_t)BUCKET_BLOCKS);
}

static uint64_t committed(const struct cowfs *fs)
{
	int64_t nodes = (int64_t)counted(fs, COUNTER_NODE_BUCKETS) + fs->btree.uncounted_buckets;
	/* The checkpoint's figure includes the live data. */
	uint64_t data = (uint64_t)fs->allocator.pinned.blocks ?: counted(fs, COUNTER_DATA_BLOCKS);

	return (data + counted(fs, COUNTER_RESERVED_BLOCKS)) * BLOCK_BYTES +
		(uint64_t)MAX(nodes, 0) * BUCKET_BYTES;
}

uint64_t space_used(const struct cowfs *fs)
{
	/* In this order: a promise is released only after what it was for is committed. */
	uint64_t promised = fs->space.promised;

	return promised + committed(fs);
}

bool space_try_promise(struct cowfs *fs, enum space_tier tier, uint64_t bytes)
{
	struct space *space = &fs->space;

	if (bytes > space->limit[tier])
		return false;
	if (!bytes)
		return space_used(fs) <= space->limit[tier];

	uint64_t promised = atomic_fetch_add(&space->promised, bytes) + bytes;

	if (promised + committed(fs) <= space->limit[tier])
		return true;
	space_release(fs, bytes);
	return false;
}

int space_promise(struct cowfs *fs, enum space_tier tier, uint64_t bytes)
{
	if (space_try_promise(fs, tier, bytes))
		return 0;

	/* Writeback frees what it overwrites, and its keys mostly take less than was promised. */
	int ret = writeback_all(fs);

	if (ret || space_try_promise(fs, tier, bytes))
		return ret;
	return reaper_run(fs, NULL, NULL) ?: space_try_promise(fs, tier, bytes) ? 0 : -ENOSPC;
}

void space_release(struct cowfs *fs, uint64_t bytes)
{
	if (bytes)
		fs->space.promised -= bytes;
}
