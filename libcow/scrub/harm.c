#include "libcow/scrub/harm.h"

#include <sys/stat.h>

#include "libcow/data/extents.h"
#include "libcow/fs/inode.h"

/* Those whose loss keeps a file from being read. */
#define FILE_TREES                                                                                 \
	(TREE_BIT(TREE_EXTENTS) | TREE_BIT(TREE_INODES) | TREE_BIT(TREE_DIRENTS) |                 \
	 TREE_BIT(TREE_XATTRS))

static bool is_lost(const struct scrub *scrub, uint32_t trees, struct bpos first, struct bpos last)
{
	for (size_t i = 0; i < scrub->lost.count; i++) {
		const struct lost_range *range = &scrub->lost.items[i];

		if (trees & TREE_BIT(range->tree) && !bpos_before(range->last, first) &&
		    !bpos_before(last, range->first))
			return true;
	}
	return false;
}

static bool any_key_is_lost(const struct scrub *scrub, uint32_t trees, uint64_t inode)
{
	return is_lost(scrub, trees, POS_FIRST(inode, 0), POS_LAST(inode, UINT64_MAX));
}

/* The inode's bad blocks at `index` or, if that is too low, its first. NULL after its last. */
static const struct bad_blocks *bad_blocks_from(const struct scrub *scrub, uint64_t inode,
						size_t index)
{
	for (size_t end = scrub->bad.count; index < end;) {
		size_t middle = index + (end - index) / 2;

		if (scrub->bad.items[middle].pos.inode < inode)
			index = middle + 1;
		else
			end = middle;
	}
	if (index == scrub->bad.count || scrub->bad.items[index].pos.inode != inode)
		return NULL;
	return &scrub->bad.items[index];
}

bool harm_is_possible(const struct scrub *scrub, uint64_t inode)
{
	return bad_blocks_from(scrub, inode, 0) || any_key_is_lost(scrub, FILE_TREES, inode);
}

struct harm_query {
	const struct scrub *scrub;
	struct reading reading;
	const struct bad_blocks *bad;
};

static int lacks_keys_in_trans(struct trans *trans, void *arg)
{
	const struct harm_query *query = arg;
	const struct scrub *scrub = query->scrub;
	uint64_t number = query->reading.inode;
	struct bpos pos = POS(number, 0, query->reading.view.id);
	struct inode inode;

	if (is_lost(scrub, TREE_BIT(TREE_INODES), pos, pos))
		return 1;

	int ret = inode_get(trans, &query->reading.view, number, &inode);

	if (ret || inode.value.flags & INODE_HOLES_LOST)
		return ret ?: 1;
	if (inode.value.flags & INODE_HAS_XATTRS &&
	    any_key_is_lost(scrub, TREE_BIT(TREE_XATTRS), number))
		return 1;
	if (S_ISDIR(inode.value.mode))
		return any_key_is_lost(scrub, TREE_BIT(TREE_DIRENTS), number);

	struct window last = { number, (inode.value.size - 1) / WINDOW_BYTES };

	return inode.value.size &&
		is_lost(scrub, TREE_BIT(TREE_EXTENTS), POS_FIRST(number, 0), window_last_pos(last));
}

static int sees_bad_blocks_in_trans(struct trans *trans, void *arg)
{
	const struct harm_query *query = arg;
	struct bpos pos = query->bad->pos;
	struct window_map map;
	int ret = window_resolve(trans, query->reading.view.id,
				 (struct window){ pos.inode, extent_window(pos) }, query->bad->mask,
				 &map);

	if (ret)
		return ret;
	for_each_bit(block, map.stored | map.lost)
		if (map.ids[block] == pos.snapshot)
			return 1;
	return 0;
}

int harm_in_view(const struct scrub *scrub, cowfs_node node)
{
	struct harm_query query = { .scrub = scrub };
	int ret = reading_run(&query.reading, scrub->fs, node, lacks_keys_in_trans, &query);

	for (size_t next = 0;
	     !ret && (query.bad = bad_blocks_from(scrub, query.reading.inode, next));) {
		ret = reading_run(&query.reading, scrub->fs, node, sees_bad_blocks_in_trans,
				  &query);
		next = (size_t)(query.bad - scrub->bad.items) + 1;
	}
	if (ret == -ENOENT || ret == -ESTALE)
		return 0;
	return error_is_damage(ret) ? 1 : ret;
}
