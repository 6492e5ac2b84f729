#include "libcow/history/contents.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "format/names.h"
#include "libcow/data/extents.h"
#include "libcow/fs.h"

static const uint8_t zeros[BLOCK_BYTES];

struct pair {
	struct cowfs *fs;
	const struct side *sides;
	const struct inode *inodes;
	uint64_t common; /* the bytes that both have */
	range_list *ranges;
	uint8_t *buffer; /* a window for each side, once one is needed */

	uint64_t window, last;	    /* the windows that are left of a span */
	uint64_t found;		    /* the first of them that has keys */
	uint64_t different, unsure; /* its blocks */
};

static cowfs_node node_on(const struct pair *pair, int side)
{
	return side_node(&pair->sides[side], pair->inodes[side].number);
}

bool attributes_differ(const struct inode_value *a, const struct inode_value *b)
{
	if (a->mode != b->mode || a->uid != b->uid || a->gid != b->gid ||
	    a->properties != b->properties || (a->flags ^ b->flags) & INODE_USER_FLAGS ||
	    a->rdev_major != b->rdev_major || a->rdev_minor != b->rdev_minor)
		return true;
	return !S_ISDIR(a->mode) &&
		(a->size != b->size || memcmp(&a->mtime, &b->mtime, sizeof(a->mtime)) != 0);
}

bool inode_only_read(const struct inode *a, const struct inode *b)
{
	struct inode_value read = a->value;

	read.atime = b->value.atime;
	return a->number == b->number && !memcmp(&read, &b->value, sizeof(read));
}

static int add_range(range_list *ranges, uint64_t start, uint64_t end)
{
	if (start == end)
		return 0;
	if (ranges->count) {
		struct cowfs_range *last = &ranges->items[ranges->count - 1];

		if (last->offset + last->length == start) {
			last->length += end - start;
			return 0;
		}
	}
	return array_push(ranges, (struct cowfs_range){ start, end - start });
}

/* For a block that one has stored, and the other stored too or not at all. */
static enum likeness compare_block(const struct pair *pair, const struct window_map *a,
				   const struct window_map *b, unsigned block)
{
	if (bit_test(a->stored & b->stored, block))
		return window_blocks_compare(a, block, b, block);

	const struct window_map *map = bit_test(a->stored, block) ? a : b;

	if (bit_test(map->compressed, block) || !tag_is_checksum(&map->tags[block]) ||
	    tag_verify(&pair->fs->tag_keys, &map->tags[block], zeros))
		return BLOCKS_UNSURE;
	return BLOCKS_DIFFERENT;
}

static void judge_blocks(struct pair *pair, const struct window_map *a, const struct window_map *b)
{
	uint64_t lost = a->lost | b->lost, inlined = (a->inlined | b->inlined) & ~lost;

	pair->different = a->lost ^ b->lost;
	pair->unsure = inlined;
	if (a->inlined && b->inlined && bkey_same_value(&a->inline_key, &b->inline_key))
		pair->unsure = 0;
	for_each_bit(block, (a->stored | b->stored) & ~lost & ~inlined) {
		bool whole = pair->found * WINDOW_BYTES + (block + 1) * BLOCK_BYTES <= pair->common;
		enum likeness likeness = compare_block(pair, a, b, block);

		if (likeness == BLOCKS_EQUAL)
			continue;
		if (whole && likeness == BLOCKS_DIFFERENT)
			pair->different |= bit_range(block, 1);
		else
			pair->unsure |= bit_range(block, 1);
	}
}

/* Judges the next window in which either has keys. Returns 1 if there is one. */
static int judge_in_trans(struct trans *trans, void *arg)
{
	struct pair *pair = arg;
	struct window_map maps[SIDES];
	int ret = 0;

	pair->found = UINT64_MAX;
	for (int side = OLD; side < SIDES && ret >= 0; side++) {
		struct window window = { pair->inodes[side].number, pair->window };

		ret = window_find_next(trans, &window, pair->last);
		if (ret > 0)
			pair->found = MIN(pair->found, window.index);
	}
	if (ret < 0 || pair->found == UINT64_MAX)
		return ret;
	for (int side = OLD; side < SIDES; side++) {
		ret = window_resolve(trans, pair->sides[side].scope.id,
				     (struct window){ pair->inodes[side].number, pair->found },
				     window_blocks_of(pair->found, 0, pair->common), &maps[side]);
		if (ret)
			return ret;
	}
	judge_blocks(pair, &maps[OLD], &maps[NEW]);
	return 1;
}

static int need_buffer(struct pair *pair)
{
	pair->buffer = pair->buffer ?: memory_alloc_io(SIDES * WINDOW_BYTES);
	return pair->buffer ? 0 : -ENOMEM;
}

/* Damaged data differs, and so does a live file that is gone by now. */
static bool failure_is_difference(ssize_t result)
{
	return result >= 0 || result == -EIO || result == -ENOENT;
}

static int settle_by_reading(struct pair *pair, unsigned first, unsigned count)
{
	uint64_t offset = pair->found * WINDOW_BYTES + first * BLOCK_BYTES;
	size_t size = MIN(count * BLOCK_BYTES, pair->common - offset);

	for (int side = OLD; side < SIDES; side++) {
		ssize_t got = cowfs_read(pair->fs, node_on(pair, side),
					 pair->buffer + side * WINDOW_BYTES, size, offset);

		if (got == (ssize_t)size)
			continue;
		pair->different |= bit_range(first, count);
		return failure_is_difference(got) ? 0 : (int)got;
	}
	for (size_t at = 0; at < size; at += BLOCK_BYTES)
		if (memcmp(pair->buffer + at, pair->buffer + WINDOW_BYTES + at,
			   MIN(BLOCK_BYTES, size - at)) != 0)
			pair->different |= bit_range(first + (unsigned)(at / BLOCK_BYTES), 1);
	return 0;
}

static int finish_window(struct pair *pair)
{
	uint64_t start = pair->found * WINDOW_BYTES;
	unsigned first, count;
	int ret = 0;

	while (!ret && bit_take_run(&pair->unsure, &first, &count))
		ret = need_buffer(pair) ?: settle_by_reading(pair, first, count);
	while (!ret && bit_take_run(&pair->different, &first, &count))
		ret = add_range(pair->ranges, start + first * BLOCK_BYTES,
				MIN(start + (first + count) * BLOCK_BYTES, pair->common));
	pair->window = pair->found + 1;
	return ret;
}

static int compare_data(struct pair *pair, const struct window_span *spans, size_t count)
{
	uint64_t old_size = pair->inodes[OLD].value.size, new_size = pair->inodes[NEW].value.size;
	int ret = 0;

	pair->common = MIN(old_size, new_size);
	for (size_t i = 0; i < count && pair->common && !ret; i++) {
		pair->window = MAX(pair->window, spans[i].first);
		pair->last = MIN(spans[i].last, (pair->common - 1) / WINDOW_BYTES);
		while (!ret && pair->window <= pair->last &&
		       (ret = trans_read(&pair->fs->btree, judge_in_trans, pair)) > 0)
			ret = finish_window(pair);
	}
	return ret ?: add_range(pair->ranges, pair->common, MAX(old_size, new_size));
}

static int compare_targets(struct pair *pair)
{
	char targets[SIDES][COWFS_SYMLINK_MAX + 1];

	for (int side = OLD; side < SIDES; side++) {
		int ret = cowfs_readlink(pair->fs, node_on(pair, side), targets[side]);

		if (ret < 0)
			return failure_is_difference(ret) ? 1 : ret;
	}
	return strcmp(targets[OLD], targets[NEW]) != 0;
}

static int compare_xattr(struct pair *pair, const char *name)
{
	ssize_t sizes[SIDES];

	for (int side = OLD; side < SIDES; side++) {
		sizes[side] = cowfs_getxattr(pair->fs, node_on(pair, side), name,
					     pair->buffer + side * WINDOW_BYTES, XATTR_VALUE_MAX);
		if (sizes[side] < 0)
			return (int)sizes[side];
	}
	return sizes[OLD] != sizes[NEW] ||
		memcmp(pair->buffer, pair->buffer + WINDOW_BYTES, (size_t)sizes[OLD]) != 0;
}

/* With lists of one length, the new one has no other names if it has all the old ones. */
static int compare_xattrs(struct pair *pair)
{
	ssize_t size = cowfs_listxattr(pair->fs, node_on(pair, OLD), NULL, 0);
	ssize_t new_size = size < 0 ? size : cowfs_listxattr(pair->fs, node_on(pair, NEW), NULL, 0);

	if (new_size < 0 || size != new_size || !size)
		return new_size < 0 ? (int)new_size : size != new_size;

	char *names = memory_alloc((size_t)size);

	size = names ? cowfs_listxattr(pair->fs, node_on(pair, OLD), names, (size_t)size) : -ENOMEM;

	int ret = size < 0 ? (int)size : need_buffer(pair);

	for (ssize_t at = 0; at < size && !ret; at += (ssize_t)strlen(names + at) + 1)
		ret = compare_xattr(pair, names + at);
	free(names);
	return ret;
}

int contents_compare(const struct side sides[SIDES], const struct inode inodes[SIDES],
		     const struct window_span *spans, size_t count, range_list *ranges)
{
	struct pair pair = { sides[OLD].reading.fs, sides, inodes, .ranges = ranges };
	const struct inode_value *old = &inodes[OLD].value, *new = &inodes[NEW].value;
	int ret = S_ISREG(old->mode) ? compare_data(&pair, spans, count) : 0;

	ret = ret ?: ranges->count || attributes_differ(old, new);
	if (!ret && S_ISLNK(old->mode) && count)
		ret = compare_targets(&pair);
	if (!ret && (old->flags | new->flags) & INODE_HAS_XATTRS)
		ret = compare_xattrs(&pair);
	free(pair.buffer);
	/* An attribute that one lacks, or a live file that changed under our hands. */
	return ret == -ENODATA || ret == -ERANGE || ret == -ENOENT ? 1 : ret;
}

int contents_compare_all(const struct side sides[SIDES], const struct inode inodes[SIDES],
			 range_list *ranges)
{
	return contents_compare(sides, inodes, &(struct window_span){ .last = WINDOW_MAX }, 1,
				ranges);
}
