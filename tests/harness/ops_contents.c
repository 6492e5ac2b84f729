/* Operations on what files hold, and on holding files. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/harness/operations.h"

#define RANGE_FORMAT "%#" PRIx64 ", %" PRIu64 " bytes at %" PRIu64

enum {
	HOLDS_MAX = 8
};

void expect_regular(struct run *run, const struct target *file)
{
	uint32_t mode = file->inode->attr.mode;

	refuse_if(run, !S_ISREG(mode), S_ISDIR(mode) ? EISDIR : EINVAL);
}

static struct target pick_file_to_change(struct run *run)
{
	struct target file = pick_to_change(run, S_IFREG);

	expect_regular(run, &file);
	refuse_if(run, file.inode->attr.flags & COWFS_IMMUTABLE, EPERM);
	return file;
}

static bool is_append_only(const struct target *file)
{
	return file->inode->attr.flags & COWFS_APPEND_ONLY;
}

struct model_inode *modify_file(const struct target *file)
{
	struct model_inode *inode = change_inode(file);

	inode->attr.mtime = time_now();
	return inode;
}

uint64_t expect_all_written(struct run *run, uint64_t written, uint64_t size)
{
	require(written == size ||
			(written && written < size && (run->expects_faults || run_is_full(run))),
		"it wrote %" PRIu64 " bytes", written);
	return written;
}

void op_write(struct run *run)
{
	struct target file = pick_file_to_change(run);
	struct range range = pick_range(run, &file);
	const char *bytes = pick_bytes(&run->rng);

	refuse_if(run, is_append_only(&file) && range.offset != file.inode->attr.size, EPERM);
	run->step.bytes_wanted = range.size;
	note("write " RANGE_FORMAT, file.node, range.size, range.offset);

	ssize_t written = cowfs_write(run->mount.fs, file.node, bytes, range.size, range.offset);

	if (!changed(run, written))
		return;
	if (written >= 0)
		range.size = expect_all_written(run, written, range.size);
	if (written > 0 && file.inode->attr.flags & COWFS_SYNC) {
		run->step.pinned = file.node;
		run->step.durable = true;
	}
	file_write(modify_file(&file), bytes, range.size, range.offset);
}

void op_read(struct run *run)
{
	struct target file = pick_to_read(run, S_IFREG);
	struct range range = pick_range(run, &file);
	uint64_t size = file.inode->attr.size;
	uint64_t expected = MIN(range.size, size - MIN(size, range.offset));
	char *buffer = scratch_buffer() + rng_below(&run->rng, 2);

	expect_regular(run, &file);
	memset(buffer, 0xaa, range.size + 1);
	note("read " RANGE_FORMAT, file.node, range.size, range.offset);

	ssize_t got = cowfs_read(run->mount.fs, file.node, buffer, range.size, range.offset);

	if (!answered(run, got))
		return;
	require((uint64_t)got == expected, "it read %zd bytes, not %" PRIu64, got, expected);
	require(buffer[range.size] == (char)0xaa, "it wrote past the end of the buffer");

	uint64_t wrong = file_mismatch(file.inode, buffer, expected, range.offset);

	require(wrong == range.offset + expected, "the byte at %" PRIu64 " is wrong", wrong);
}

void op_truncate(struct run *run)
{
	struct target file = pick_file_to_change(run);
	uint64_t size = rng_one_in(&run->rng, 5) ? 0 : pick_offset(run, &file);
	struct cowfs_attr attr = { .size = size };

	refuse_if(run, is_append_only(&file), EPERM);
	note("truncate %#" PRIx64 " from %" PRIu64 " to %" PRIu64, file.node, file.inode->attr.size,
	     size);

	int ret = cowfs_setattr(run->mount.fs, file.node, COWFS_SET_SIZE, &attr);

	if (!changed(run, ret))
		return;
	file_resize(modify_file(&file), size);
	file = target_at(file.tree, file.slot);
	if (!ret)
		require_attr(&file, &attr);
}

void op_fallocate(struct run *run)
{
	static const int modes[] = {
		0,
		FALLOC_FL_KEEP_SIZE,
		FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
		FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
		FALLOC_FL_ZERO_RANGE,
		FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
	};
	struct target file = pick_file_to_change(run);
	struct range range = pick_range(run, &file);
	int mode = modes[rng_below(&run->rng, ARRAY_SIZE(modes))];
	bool zeroes = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
	uint64_t end = range.offset + range.size;

	refuse_if(run, zeroes && is_append_only(&file), EPERM);
	run->step.bytes_wanted = range.size;
	note("fallocate " RANGE_FORMAT ", mode %#x", file.node, range.size, range.offset, mode);

	int ret = cowfs_fallocate(run->mount.fs, file.node, mode, range.offset, range.size);

	if (!changed(run, ret)) {
		/* As elsewhere, running out of space may leave part of the range done. */
		if (ret != -ENOSPC || run->step.refusal_count)
			return;
		doubt(run);
	}

	struct model_inode *inode = modify_file(&file);

	if (zeroes)
		file_zero(inode, range.offset, end);
	if (!(mode & FALLOC_FL_KEEP_SIZE))
		inode->attr.size = MAX(inode->attr.size, end);
}

/* Whether the model has every block from `start` to `end`. */
static bool is_written(const struct model_inode *file, uint64_t start, uint64_t end)
{
	uint64_t first = start / BLOCK, after = DIV_ROUND_UP(end, BLOCK);

	return start == end ||
		file_position(file, after) - file_position(file, first) == after - first;
}

static bool is_zero(const struct model_inode *file, uint64_t start, uint64_t end)
{
	return file_mismatch(file, NULL, end - start, start) == end;
}

/*
 * A block that was written and holds only zeros may count as either data or a hole. With nocow,
 * so may a reserved one, which is written with its neighbour.
 */
void op_seek(struct run *run)
{
	struct target file = pick_to_read(run, S_IFREG);
	uint64_t offset = pick_offset(run, &file), size = file.inode->attr.size;
	bool for_data = rng_one_in(&run->rng, 2);

	expect_regular(run, &file);
	note("seek %s in %#" PRIx64 " from %" PRIu64, for_data ? "data" : "a hole", file.node,
	     offset);

	int64_t ret =
		cowfs_seek(run->mount.fs, file.node, offset, for_data ? SEEK_DATA : SEEK_HOLE);
	uint64_t found = ret;

	refuse_if(run,
		  offset >= size ||
			  (for_data && ret == -ENXIO && is_zero(file.inode, offset, size)),
		  ENXIO);
	if (!answered(run, ret))
		return;
	require(found >= offset && found + for_data <= size, "it found %" PRIu64, found);
	if (for_data)
		require(is_zero(file.inode, offset, found) &&
				(run->scenario.properties.nocow ||
				 is_written(file.inode, found, found + 1)),
			"the data does not start at %" PRIu64, found);
	else
		require((run->scenario.properties.nocow || is_written(file.inode, offset, found)) &&
				is_zero(file.inode, found, found + BLOCK - found % BLOCK),
			"the hole does not start at %" PRIu64, found);
}

void op_hold(struct run *run)
{
	if (run->holds.count >= MIN(HOLDS_MAX, run->scenario.inodes / 3)) {
		op_release(run);
		return;
	}

	struct target target = pick_in(run, pick_view(run, rng_one_in(&run->rng, 10)), 0);

	note("hold %#" PRIx64, target.node);
	if (answered(run, cowfs_hold(run->mount.fs, target.node)))
		list_append(&run->holds, target.node);
}

void op_release(struct run *run)
{
	if (!run->holds.count) {
		op_hold(run);
		return;
	}

	size_t index = rng_below(&run->rng, run->holds.count);
	cowfs_node node = run->holds.items[index];
	struct model_tree *tree = model_view_of(&run->model, node);
	const struct model_slot *slot = tree ? tree_find(tree, node, 0) : NULL;

	note("release %#" PRIx64, node);
	/* Like close(2), it lets go even when it fails, or if the file went with its view. */
	answered(run, cowfs_release(run->mount.fs, node));
	list_remove(&run->holds, index);
	if (slot)
		collect(run, tree, slot - tree->slots.items);
}

void op_fsync(struct run *run)
{
	struct model_tree *tree = pick_view(run, false);
	struct target target = pick_in(run, tree, rng_one_in(&run->rng, 5) ? 0 : S_IFREG);

	note("fsync %#" PRIx64, target.node);
	if (answered(run, cowfs_fsync(run->mount.fs, target.node))) {
		run->step.pinned = target.node;
		run->step.durable = true;
	}
}
