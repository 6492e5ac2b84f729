#include "libcow/dedup/recent.h"

#include <stdlib.h>

#include "libcow/fs.h"
#include "libcow/upkeep/piece.h"

enum {
	WAYS = 4,
	SHARE_OF_CACHE = 16,
};

#define SET_BYTES (WAYS * sizeof(struct dedup_entry))

void recent_init(struct recent *recent)
{
	*recent = (struct recent){ .lock = PTHREAD_MUTEX_INITIALIZER };
}

void recent_destroy(struct cowfs *fs)
{
	fs->btree.cache.bytes -= fs->recent.sets * SET_BYTES;
	free(fs->recent.table);
}

static int make_table(struct cowfs *fs)
{
	struct recent *recent = &fs->recent;
	uint64_t wanted = MIN(fs->btree.cache.limit_bytes / SHARE_OF_CACHE / SET_BYTES,
			      (uint64_t)fs->space.buckets * BUCKET_BLOCKS);
	size_t sets = (size_t)1 << bit_last(wanted | 1);

	/* Untouched zeros would fault twice, as each entry is read before it is written. */
	recent->table = memory_alloc_huge(sets * SET_BYTES);
	if (!recent->table)
		return -ENOMEM;
	memset(recent->table, 0, sets * SET_BYTES);
	recent->sets = sets;
	fs->btree.cache.bytes += sets * SET_BYTES;
	return 0;
}

static struct dedup_entry *set_of(const struct recent *recent, uint64_t rank)
{
	return &recent->table[(rank / WAYS & (recent->sets - 1)) * WAYS];
}

/* The entry that has the rank, or else the one to displace. An empty one has ID 0. */
static struct dedup_entry *entry_for(const struct recent *recent, uint64_t rank)
{
	struct dedup_entry *set = set_of(recent, rank);

	for (int way = 0; way < WAYS; way++)
		if (set[way].hash == rank || !set[way].place.id)
			return &set[way];
	return &set[rank % WAYS];
}

static uint64_t meet(struct recent *recent, const struct piece *piece, const uint64_t *ranks,
		     struct block_place *places)
{
	uint64_t known = 0;

	for_each_bit(block, piece->mask)
		__builtin_prefetch(set_of(recent, ranks[block]), 1);
	for_each_bit(block, piece->mask) {
		struct dedup_entry *entry = entry_for(recent, ranks[block]);

		if (entry->hash == ranks[block] && entry->place.id)
			known |= bit_range(block, 1);
		else
			*entry = (struct dedup_entry){ ranks[block], piece_place(piece, block) };
		places[block] = entry->place;
	}
	return known;
}

int recent_meet(struct cowfs *fs, const struct piece *piece, const uint64_t *ranks,
		struct block_place *places, uint64_t *known)
{
	struct recent *recent = &fs->recent;

	pthread_mutex_lock(&recent->lock);

	int ret = recent->table ? 0 : make_table(fs);

	*known = ret ? 0 : meet(recent, piece, ranks, places);
	pthread_mutex_unlock(&recent->lock);
	return ret;
}

void recent_correct(struct recent *recent, const struct piece *piece, const uint64_t *ranks,
		    uint64_t mask)
{
	pthread_mutex_lock(&recent->lock);
	for_each_bit(block, mask)
		*entry_for(recent, ranks[block]) =
			(struct dedup_entry){ ranks[block], piece_place(piece, block) };
	pthread_mutex_unlock(&recent->lock);
}

bool recent_take_lead(struct recent *recent, uint64_t inode, uint32_t realm,
		      struct lead_to_twins *lead)
{
	struct lead_to_twins *slot = &recent->leads[inode % RECENT_LEADS];

	pthread_mutex_lock(&recent->lock);
	*lead = *slot;
	if (slot->inode == inode)
		slot->inode = 0;
	pthread_mutex_unlock(&recent->lock);
	return lead->inode == inode && lead->realm == realm;
}

void recent_put_lead(struct recent *recent, const struct lead_to_twins *lead)
{
	pthread_mutex_lock(&recent->lock);
	recent->leads[lead->inode % RECENT_LEADS] = *lead;
	pthread_mutex_unlock(&recent->lock);
}
