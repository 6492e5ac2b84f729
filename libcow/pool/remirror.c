#include "libcow/pool/remirror.h"

#include <stdlib.h>

#include "libcow/fs.h"
#include "libcow/pool/copies.h"
#include "libcow/pool/mirrors.h"
#include "libcow/pool/route.h"

struct transfer {
	struct remirror *job;
	struct allocation mirror;
	uint8_t *buffer;
	struct closure read;
};

static int find_place(struct cowfs *fs, struct transfer *transfer)
{
	int ret = -ENOSPC, cleaned = 1;

	if (allocator_is_open(&fs->allocator, transfer->job->home))
		return -EBUSY;
	/* A few steps gain a bucket if any will, and each batch comes here anew. */
	for (int steps = 0; steps < 4 && cleaned > 0; steps++) {
		ret = allocator_get_bucket(fs, transfer->job->members, &transfer->mirror);
		cleaned = ret == -ENOSPC ? cleaner_step(fs) : 0;
	}
	return cleaned < 0 ? cleaned : ret;
}

/* Nothing is verified, so a mirror that is replaced must be the source: it may be the good one. */
static void start_reading(struct cowfs *fs, struct transfer *transfer)
{
	const struct remirror *job = transfer->job;
	bool moves = job->replaces && bit_test(fs->pool.current, bucket_member(job->replaces));
	struct device_io io = { DEVICE_READ, transfer->buffer, BUCKET_BYTES,
				(moves ? job->replaces : job->home) * BUCKET_BYTES };

	closure_init(&transfer->read);
	device_submit(moves ? &fs->pool.raw : fs->device, &io, &transfer->read);
}

/* Each block from the first copy that will give it. */
static int read_patiently(struct cowfs *fs, const struct transfer *transfer)
{
	struct copies copies = copies_of(fs, transfer->job->home * BUCKET_BLOCKS);
	int ret = 0;

	for (unsigned block = 0; block < BUCKET_BLOCKS && !ret; block++) {
		ret = -EIO;
		for (unsigned i = 0; i < copies.count && ret; i++)
			ret = device_read(&fs->pool.raw, transfer->buffer + block * BLOCK_BYTES,
					  BLOCK_BYTES, (copies.blocks[i] + block) * BLOCK_BYTES);
	}
	return ret ? -EIO : 0;
}

/* A member that fails meanwhile is doubted from then on, so its mirror may as well be listed. */
static int copy_all(struct cowfs *fs, struct transfer *transfers, size_t count)
{
	struct closure written;

	closure_init(&written);
	for (size_t i = 0; i < count; i++)
		start_reading(fs, &transfers[i]);
	for (size_t i = 0; i < count; i++) {
		struct transfer *transfer = &transfers[i];
		struct device_io io = { DEVICE_WRITE, transfer->buffer, BUCKET_BYTES,
					transfer->mirror.pointer.block * BLOCK_BYTES };

		if (closure_wait(&transfer->read))
			transfer->job->result = read_patiently(fs, transfer);
		if (!transfer->job->result)
			device_submit(&fs->pool.raw, &io, &written);
	}
	return closure_wait(&written);
}

static int list_in_trans(struct trans *trans, void *arg)
{
	const struct transfer *transfer = arg;
	const struct remirror *job = transfer->job;
	uint64_t home = job->home, mirror = pointer_bucket(transfer->mirror.pointer);
	struct mirrors_value old;
	struct alloc_value alloc;
	int ret = mirrors_get_with_alloc(trans, home, &old, &alloc);

	if (ret <= 0)
		return ret;

	struct mirrors_value new = old;

	new.generation = alloc.generation;
	new.wanted = job->wanted.replicas ? job->wanted : old.wanted;
	if (job->replaces &&
	    !(bit_test(trans_fs(trans)->pool.active, bucket_member(mirror)) &&
	      mirrors_remove(&new, job->replaces)))
		return 0;
	if (alloc.generation != job->generation || redundancy_copies(new.wanted) == 1 ||
	    old.stripe || new.count == COPIES_MAX - 1 ||
	    bit_test(mirrors_members(home, &new), bucket_member(mirror)))
		return 0;
	new.buckets[new.count++] = mirror;
	return mirrors_change(trans, home, alloc.live, &old, &new);
}

int remirror_buckets(struct cowfs *fs, struct remirror *jobs, size_t count)
{
	struct transfer transfers[REMIRROR_BATCH];
	uint8_t *buffer = memory_alloc_io(MAX(count, 1) * BUCKET_BYTES);
	size_t placed = 0;

	if (!buffer)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++) {
		transfers[placed] =
			(struct transfer){ &jobs[i], .buffer = buffer + placed * BUCKET_BYTES };
		jobs[i].result = find_place(fs, &transfers[placed]);
		placed += !jobs[i].result;
	}

	int ret = copy_all(fs, transfers, placed);

	if (ret)
		fs_fail(fs, ret);
	for (size_t i = 0; i < placed; i++) {
		if (!ret && !transfers[i].job->result)
			ret = trans_write(&fs->btree, 0, list_in_trans, &transfers[i]);
		allocator_unpin(fs, transfers[i].mirror.pin);
	}
	free(buffer);
	return ret;
}
