/* The contents of a modelled file: a sorted list of blocks, whose bytes past the end are zero. */
#include <string.h>

#include "tests/harness/model.h"

const char zero_block[COWFS_BLOCK_SIZE];

size_t file_position(const struct model_inode *file, uint64_t index)
{
	size_t low = 0, high = file->blocks.count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (file->blocks.items[middle].index < index)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static bool is_at(const struct model_inode *file, size_t position, uint64_t index)
{
	return position < file->blocks.count && file->blocks.items[position].index == index;
}

const char *file_block(const struct model_inode *file, uint64_t index)
{
	size_t position = file_position(file, index);

	return is_at(file, position, index) ? file->blocks.items[position].data->bytes : zero_block;
}

/* The start of the first block that holds data and ends after `offset`. */
static uint64_t next_data(const struct model_inode *file, uint64_t offset)
{
	size_t position = file_position(file, offset / BLOCK);

	return position < file->blocks.count ? file->blocks.items[position].index * BLOCK :
					       UINT64_MAX;
}

uint64_t file_mismatch(const struct model_inode *file, const void *bytes, uint64_t size,
		       uint64_t offset)
{
	uint64_t end = offset + size;

	for (uint64_t at = offset; at < end; at += BLOCK - at % BLOCK) {
		if (!bytes)
			at = MAX(at, next_data(file, at));
		if (at >= end)
			break;

		const char *expected = file_block(file, at / BLOCK) + at % BLOCK;
		const char *found = bytes ? (const char *)bytes + (at - offset) : zero_block;

		if (memcmp(expected, found, MIN(end - at, BLOCK - at % BLOCK)) == 0)
			continue;
		while (*expected++ == *found++)
			at++;
		return at;
	}
	return end;
}

static char *edit_block(struct model_inode *file, size_t position)
{
	struct blob **data = &file->blocks.items[position].data;

	if ((*data)->references > 1) {
		(*data)->references--;
		*data = blob_new((*data)->bytes, BLOCK);
	}
	return (*data)->bytes;
}

void file_write(struct model_inode *file, const void *bytes, size_t size, uint64_t offset)
{
	size_t position = file_position(file, offset / BLOCK);

	for (size_t done = 0, part; done < size; done += part, offset += part, position++) {
		const char *source = (const char *)bytes + done;

		part = MIN(size - done, BLOCK - offset % BLOCK);
		if (!is_at(file, position, offset / BLOCK))
			list_insert(&file->blocks, position,
				    (struct model_block){ offset / BLOCK, blob_new(NULL, BLOCK) });
		memcpy(edit_block(file, position) + offset % BLOCK, source, part);
	}
	if (size)
		file->attr.size = MAX(file->attr.size, offset);
}

void file_zero(struct model_inode *file, uint64_t start, uint64_t end)
{
	size_t position = file_position(file, start / BLOCK);

	while (position < file->blocks.count && file->blocks.items[position].index * BLOCK < end) {
		uint64_t base = file->blocks.items[position].index * BLOCK;
		uint64_t from = MAX(start, base), to = MIN(end, base + BLOCK);

		if (to - from < BLOCK) {
			memset(edit_block(file, position++) + (from - base), 0, to - from);
		} else {
			blob_put(file->blocks.items[position].data);
			list_remove(&file->blocks, position);
		}
	}
}

void file_resize(struct model_inode *file, uint64_t size)
{
	if (size < file->attr.size)
		file_zero(file, size, UINT64_MAX);
	file->attr.size = size;
}
