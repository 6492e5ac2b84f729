/*
 * Finding blocks that the receiver has already: in the parent, in a clone source, or at an earlier
 * position of the stream. The referrers tree leads to them, so nothing has to be remembered.
 */
#include <sys/stat.h>

#include "libcow/data/reflink.h"
#include "libcow/send/sender.h"

/* A block that has more referrers which are of no use is sent as data. */
enum {
	REFERRERS_MAX = 1024
};

struct search {
	struct trans *trans;
	const struct sender *sender;
	const struct inode *file;
	uint64_t window;
	const struct window_map *map;
	struct window_clones *clones;

	/* The window that is being tried. */
	uint8_t origin;
	struct inode source;
	struct window at;
	struct window_map other;
};

static uint64_t bytes_in(const struct inode *file, uint64_t block)
{
	uint64_t size = file->value.size, start = block * BLOCK_BYTES;

	return size > start ? MIN(size - start, BLOCK_BYTES) : 0;
}

/* Returns 1 if the origin has that window in a file that the stream may rely on. */
static int try_window(struct search *search, struct window at)
{
	const struct sender *sender = search->sender;
	const struct side *side = &sender->origins[search->origin];
	int ret = side_has(search->trans, side, at.inode, &search->source);

	if (ret <= 0 || !S_ISREG(search->source.value.mode) ||
	    (sender->who && search->source.value.uid != sender->who->uid))
		return MIN(ret, 0);
	search->at = at;
	return window_resolve(search->trans, side->scope.id, at, UINT64_MAX, &search->other) ?: 1;
}

/* A last block is shared only with a last block that is as full. */
static void match(const struct search *search, unsigned block, unsigned other)
{
	uint64_t to = search->window * WINDOW_BLOCKS + block;
	uint64_t from = search->at.index * WINDOW_BLOCKS + other;
	bool comes_later = search->origin == ORIGIN_SELF &&
		search->at.inode == search->file->number && from >= to;

	if (comes_later || bytes_in(search->file, to) != bytes_in(&search->source, from))
		return;
	search->clones->found |= bit_range(block, 1);
	search->clones->blocks[block] =
		(struct block_origin){ search->origin, search->at.inode, from };
}

/* For a run of blocks that are adjacent in one share. */
static void match_shared(const struct search *search, uint64_t run)
{
	const struct window_map *map = search->map, *other = &search->other;
	unsigned first = bit_first(run);

	for_each_bit(candidate, other->shared & other->stored) {
		unsigned distance = (unsigned)other->in_share[candidate] - map->in_share[first];

		if (other->shares[candidate] == map->shares[first] && distance < bit_count(run) &&
		    !bit_test(search->clones->found, first + distance))
			match(search, first + distance, (unsigned)candidate);
	}
}

static int search_referrers(struct search *search, uint64_t run)
{
	const struct side *side = &search->sender->origins[search->origin];
	uint64_t share = search->map->shares[bit_first(run)];
	uint64_t first = side->top.number & ~INODE_NUMBER_MASK;
	uint64_t last =
		search->origin == ORIGIN_SELF ? search->file->number : first | INODE_NUMBER_MASK;
	struct btree_iter iter = btree_iter(search->trans, TREE_REFERRERS, POS_FIRST(share, first),
					    POS_LAST(share, last));
	struct bkey key;
	int ret = 0;

	for (int seen = 0; seen < REFERRERS_MAX && run & ~search->clones->found && ret >= 0 &&
	     (ret = btree_iter_next(&iter, &key)) > 0;
	     seen++) {
		struct window at = { key.pos.offset, key.pos.snapshot };

		/* A file's windows sort from the last to the first. */
		if (search->origin == ORIGIN_SELF && at.inode == last && at.index > search->window)
			btree_iter_seek(&iter, POS(share, last, search->window));
		else if ((ret = try_window(search, at)) > 0)
			match_shared(search, run);
	}
	return MIN(ret, 0);
}

/* Snapshots of one family share blocks without any reflink. */
static int search_same_file(struct search *search, uint64_t wanted)
{
	int ret = try_window(search, (struct window){ search->file->number, search->window });

	for_each_bit(block, ret > 0 ? wanted & search->other.stored : 0)
		if (search->other.ids[block] == search->map->ids[block])
			match(search, (unsigned)block, (unsigned)block);
	return MIN(ret, 0);
}

int clones_find(struct trans *trans, const struct sender *sender, const struct inode *file,
		uint64_t window, const struct window_map *map, uint64_t wanted,
		struct window_clones *clones)
{
	struct search search; /* with no initializer, which would clear the map */
	int ret = 0;

	search.trans = trans;
	search.sender = sender;
	search.file = file;
	search.window = window;
	search.map = map;
	search.clones = clones;
	clones->found = 0;
	for (search.origin = 0; search.origin < sender->origin_count && !ret; search.origin++) {
		const struct side *side = &sender->origins[search.origin];

		if (!side->top.number || !(wanted & ~clones->found))
			continue;
		if (search.origin >= ORIGIN_SOURCES &&
		    inode_family(side->top.number) == inode_family(file->number))
			ret = search_same_file(&search, wanted & ~clones->found);
		for (uint64_t left = wanted & map->held_elsewhere & ~clones->found; left && !ret;)
			ret = search_referrers(&search, reflink_take_run(map, &left));
	}
	return ret;
}

static bool continues(const struct window_clones *clones, unsigned block)
{
	const struct block_origin *next = &clones->blocks[block];

	return bit_test(clones->found, block) && next->origin == next[-1].origin &&
		next->inode == next[-1].inode && next->block == next[-1].block + 1;
}

int clones_send(struct sender *sender, const struct inode *file, uint64_t window,
		const struct window_clones *clones)
{
	int ret = 0;

	for (uint64_t left = clones->found; left && !ret;) {
		unsigned first = bit_first(left), end = first + 1;
		const struct block_origin *from = &clones->blocks[first];
		uint64_t block = window * WINDOW_BLOCKS + first;
		/* Where a file repeats itself, one record must not be its own source. */
		bool is_own = from->origin == ORIGIN_SELF && from->inode == file->number;
		uint64_t limit =
			MIN(WINDOW_BLOCKS, is_own ? first + block - from->block : UINT64_MAX);

		while (end < limit && continues(clones, end))
			end++;
		left &= ~bit_range(first, end - first);

		uint64_t bytes =
			MIN((end - first) * BLOCK_BYTES, file->value.size - block * BLOCK_BYTES);
		struct stream_clone record = { block, (uint32_t)bytes, from->origin,
					       from->inode & INODE_NUMBER_MASK, from->block };

		ret = output_record(sender, STREAM_CLONE, &record, sizeof(record), NULL, 0);
	}
	return ret;
}
