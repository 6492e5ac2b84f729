#include "tests/harness/pick.h"

#include <errno.h>
#include <pthread.h>
#include <sys/stat.h>

#include "format/extent.h"
#include "tests/harness/run.h"

#define SMALL_FILE_BYTES (20 * KIB)
#define BYTE_POOL_STARTS (256 * KIB)

struct target target_at(struct model_tree *tree, size_t slot)
{
	return (struct target){ tree, slot, tree->slots.items[slot].node, tree_inode(tree, slot) };
}

struct model_inode *change_inode(const struct target *target)
{
	struct model_inode *inode = tree_edit(target->tree, target->slot);

	inode->attr.ctime = time_now();
	return inode;
}

struct target pick_in(struct run *run, struct model_tree *tree, uint32_t type)
{
	size_t start = rng_below(&run->rng, tree->slots.count);

	if (rng_one_in(&run->rng, 50))
		type = 0;
	for (size_t i = 0; i < tree->slots.count; i++) {
		size_t slot = (start + i) % tree->slots.count;
		const struct model_inode *inode = tree_inode(tree, slot);

		if (inode && !tree->slots.items[slot].cover &&
		    (!type || (inode->attr.mode & S_IFMT) == type))
			return target_at(tree, slot);
	}
	return target_at(tree, tree->root);
}

struct target prefer(struct run *run, struct target target, inode_test_fn *test)
{
	size_t slots = rng_one_in(&run->rng, 10) ? 0 : target.tree->slots.count;

	for (size_t i = 0; i < slots; i++) {
		size_t slot = (target.slot + i) % slots;

		if (target.tree->slots.items[slot].node && test(tree_inode(target.tree, slot)))
			return target_at(target.tree, slot);
	}
	return target;
}

struct model_tree *pick_view(struct run *run, bool snapshot)
{
	size_t count = model_count(&run->model, snapshot);
	size_t skip = count ? rng_below(&run->rng, count) : 0;

	for (size_t i = 0; i < run->model.views.count; i++)
		if (!run->model.views.items[i]->snapshot != snapshot && !skip--)
			return run->model.views.items[i];
	return model_top(&run->model);
}

struct target pick_to_read(struct run *run, uint32_t type)
{
	return pick_in(run, pick_view(run, rng_one_in(&run->rng, 3)), type);
}

struct target pick_to_change(struct run *run, uint32_t type)
{
	struct target target = pick_in(run, pick_view(run, rng_one_in(&run->rng, 70)), type);

	refuse_if(run, target.tree->snapshot || run->read_only, EROFS);
	return target;
}

struct name pick_name(struct run *run, const char *prefix, const name_list *taken,
		      unsigned percent_taken)
{
	static const size_t long_lengths[] = { 40, 100, COWFS_NAME_MAX - 1, COWFS_NAME_MAX,
					       COWFS_NAME_MAX + 1 };
	struct rng *rng = &run->rng;
	struct name name = { 0 };

	if (taken->count && rng_below(rng, 100) < percent_taken) {
		snprintf(name.text, sizeof(name.text), "%s",
			 taken->items[rng_below(rng, taken->count)].name->bytes);
		return name;
	}

	/* Few enough that names which were removed come back. */
	size_t length = snprintf(name.text, sizeof(name.text), "%sn%u", prefix,
				 (unsigned)rng_below(rng, 2 * taken->count + 8));

	if (rng_one_in(rng, 12)) {
		size_t wanted = long_lengths[rng_below(rng, ARRAY_SIZE(long_lengths))];

		for (const char *bytes = pick_bytes(rng); length < wanted; bytes++)
			if (*bytes != '/' && *bytes != '@')
				name.text[length++] = *bytes;
	}
	return name;
}

/* The same slots hold the large files throughout, which bounds the data. */
static uint64_t reach(const struct run *run, const struct target *file)
{
	return file->slot % (run->scenario.rewrites ? 3 : 8) == 1 ? run->scenario.large_file_bytes :
								    SMALL_FILE_BYTES;
}

/* At, just before or just after a multiple of `unit`. */
static uint64_t near_boundary(struct rng *rng, uint64_t value, uint64_t unit)
{
	uint64_t boundary = value - value % unit, near = boundary + rng_below(rng, 5);

	return rng_one_in(rng, 2) ? boundary : MAX(near, 2) - 2;
}

uint64_t pick_offset(struct run *run, const struct target *file)
{
	static const uint64_t far[] = { 4 * GIB, UINT64_C(1) << 44, FILE_SIZE_MAX - 2 * BLOCK };
	struct rng *rng = &run->rng;
	uint64_t anywhere = rng_below(rng, reach(run, file)), size = file->inode->attr.size;

	if (rng_one_in(rng, 400)) {
		uint64_t edge = far[rng_below(rng, ARRAY_SIZE(far))];

		return edge - BLOCK + rng_below(rng, 2 * BLOCK);
	}
	switch (rng_below(rng, 8)) {
	case 0:
		return near_boundary(rng, anywhere, WINDOW_BYTES);
	case 1:
		return near_boundary(rng, rng_below(rng, 3 * INLINE_DATA_MAX), INLINE_DATA_MAX);
	case 2:
	case 3:
		return near_boundary(rng, anywhere, BLOCK);
	case 4:
		return size < reach(run, file) ? size : 0;
	case 5:
		return size - rng_below(rng, MIN(size, 2 * BLOCK) + 1);
	default:
		return anywhere;
	}
}

static uint64_t pick_size(struct rng *rng, uint64_t offset, uint64_t limit)
{
	switch (rng_below(rng, 16)) {
	case 0:
		return rng_below(rng, limit);
	case 1:
		return near_boundary(rng, offset + rng_below(rng, limit), WINDOW_BYTES) - offset;
	case 2:
	case 3:
		return near_boundary(rng, INLINE_DATA_MAX, INLINE_DATA_MAX) - offset;
	case 4 ... 7:
		return near_boundary(rng, offset + rng_below(rng, 5 * BLOCK), BLOCK) - offset;
	case 8 ... 11:
		return rng_below(rng, 3 * BLOCK);
	default:
		return rng_below(rng, 300);
	}
}

struct range pick_range(struct run *run, const struct target *file)
{
	uint64_t offset = pick_offset(run, file), limit = MIN(reach(run, file), PICKED_BYTES_MAX);
	bool large = run->scenario.rewrites && rng_one_in(&run->rng, 2);
	uint64_t size = large ? rng_below(&run->rng, limit) : pick_size(&run->rng, offset, limit);

	if (!size || size > limit)
		size = rng_between(&run->rng, 1, BLOCK);
	offset = MIN(offset, FILE_SIZE_MAX - 1);
	return (struct range){ offset, MIN(size, FILE_SIZE_MAX - offset) };
}

static char byte_pool[BYTE_POOL_STARTS + PICKED_BYTES_MAX];

/* Stretches of it compress well, a little and not at all, yet no two places look alike. */
static void fill_byte_pool(void)
{
	struct rng rng = rng_from_seed(0);

	for (size_t i = 0; i < sizeof(byte_pool); i++) {
		static const size_t random_in_64[] = { 6, 30, 64, 64, 12 };
		size_t random = random_in_64[i / (96 * KIB) % ARRAY_SIZE(random_in_64)];

		byte_pool[i] =
			(char)(i % 64 < random ? rng_between(&rng, 1, UINT8_MAX) : 1 + i % 64);
	}
}

const char *pick_bytes(struct rng *rng)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, fill_byte_pool);
	return byte_pool + rng_below(rng, BYTE_POOL_STARTS);
}
