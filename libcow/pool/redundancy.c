#include "libcow/pool/redundancy.h"

#include "libcow/data/encoding.h"
#include "libcow/fs.h"

int redundancy_check(struct redundancy wanted, size_t devices)
{
	const char *verb = devices == 1 ? "is" : "are";

	if (wanted.replicas > devices)
		return error_set(-EINVAL, "%u replicas need as many devices, but there %s %zu",
				 wanted.replicas, verb, devices);
	if (wanted.parity && wanted.parity >= devices)
		return error_set(-EINVAL, "a parity of %u needs %u devices, but there %s %zu",
				 wanted.parity, wanted.parity + 1, verb, devices);
	return 0;
}

/* What was written so far lacks any new copies until it has caught up. */
static void set_metadata_copies(struct pool *pool, unsigned copies)
{
	struct roster *roster = &pool->roster;
	int more = (int)copies - roster->metadata_copies;

	if (!more)
		return;
	roster->metadata_shortfall =
		(uint8_t)CLAMP(roster->metadata_shortfall + more, 0, COPIES_MAX - 1);
	pool->new_metadata_shortfall = roster->metadata_shortfall;
	roster->metadata_copies = (uint8_t)copies;
}

static void choose_journal_holders(struct pool *pool, uint32_t staying)
{
	struct roster *roster = &pool->roster;
	uint32_t whole = roster->journal_whole & pool->current & staying;

	/* Those that are active come first. */
	for_each_bit(bit,
		     (uint64_t)(staying & ~pool->active) << MEMBERS_MAX | (staying & pool->active))
		if (bit_count(roster->journal_written & staying) < roster->metadata_copies)
			roster->journal_written |= MEMBER_BIT(bit % MEMBERS_MAX);
	for (; bit_count(whole) > roster->metadata_copies; whole &= whole - 1) {
		roster->journal_written &= ~MEMBER_BIT(bit_first(whole));
		roster->journal_whole &= roster->journal_written;
	}
}

void redundancy_set_most(struct pool *pool, unsigned copies)
{
	struct roster *roster = &pool->roster;
	uint32_t staying = roster_listed(roster) & ~roster_leaving(roster);
	unsigned metadata = MAX(copies, MIN(bit_count(staying), 2u));

	roster->data_copies = (uint8_t)copies;
	/* Or else the member that is leaving could no longer be done without. */
	if (metadata > roster->metadata_copies || !roster_leaving(roster))
		set_metadata_copies(pool, metadata);
	choose_journal_holders(pool, staying);
	pool->roster_changed = true;
	pool_publish(pool);
}

static int check_may_raise(struct cowfs *fs, unsigned copies, uid_t user)
{
	unsigned now = fs->pool.metadata_copies;
	int64_t nodes = fs->btree.counters[COUNTER_NODE_BUCKETS] * (int64_t)BUCKET_BYTES / now;
	struct cowfs_attr root;
	int ret = copies > now ? cowfs_getattr(fs, COWFS_ROOT, &root) : 0;

	if (!ret && copies > now && user && user != root.uid)
		return error_set(-EPERM,
				 "that takes %u copies of all metadata, which only root or the "
				 "owner of the filesystem may ask for",
				 copies);
	if (!ret && space_left(fs, SPACE_CREATE, copies) < (copies > now ? nodes : 0))
		return error_set(-ENOSPC, "fewer than %u devices have room left", copies);
	return ret;
}

int redundancy_allow(struct cowfs *fs, struct redundancy wanted, uid_t user)
{
	struct pool *pool = &fs->pool;
	unsigned copies = redundancy_copies(wanted);
	int ret = redundancy_check(wanted, bit_count(pool->listed & ~pool->leaving));

	if (ret || copies <= pool->data_copies || (ret = check_may_raise(fs, copies, user)))
		return ret;
	/* The roster is written by the flush that comes before the next journal entry. */
	pthread_mutex_lock(&pool->lock);
	redundancy_set_most(pool, MAX(pool->roster.data_copies, copies));
	pthread_mutex_unlock(&pool->lock);
	worker_kick(&fs->catch_up.worker);
	return 0;
}

int redundancy_allow_up_to(struct cowfs *fs, unsigned copies, uid_t user)
{
	unsigned possible = MIN(copies, bit_count(fs->pool.listed & ~fs->pool.leaving));

	return redundancy_allow(fs, (struct redundancy){ .replicas = (uint8_t)possible }, user);
}

unsigned redundancy_copies_of_set(uint32_t set)
{
	return redundancy_copies(encoding_for(properties_decode(set)).redundancy);
}

void redundancy_set_usual(struct cowfs *fs, struct redundancy usual)
{
	struct pool *pool = &fs->pool;

	usual = pool_redundancy_for(pool, usual);
	pthread_mutex_lock(&pool->lock);
	pool->roster_changed |= memcmp(&pool->roster.usual, &usual, sizeof(usual)) != 0;
	pool->roster.usual = usual;
	pool_publish(pool);
	pthread_mutex_unlock(&pool->lock);
}

void redundancy_follow_root(struct cowfs *fs)
{
	struct properties properties;

	if (pool_is_several(&fs->pool) && !properties_of_node(fs, COWFS_ROOT, &properties))
		redundancy_set_usual(fs, encoding_for(properties).redundancy);
}

/* How many losses the least protected of the stored data is meant to survive. */
static int least_protection(const struct cowfs *fs)
{
	int64_t unprotected = fs->btree.counters[COUNTER_DATA_BLOCKS];
	int least = COPIES_MAX;

	for (int losses = COPIES_MAX - 1; losses > 0; losses--) {
		int64_t blocks = fs->btree.counters[protected_counter((unsigned)losses)];

		unprotected -= blocks;
		least = blocks > 0 ? losses : least;
	}

	return unprotected > 0 ? 0 : least;
}

int redundancy_margin(struct cowfs *fs)
{
	struct pool *pool = &fs->pool;
	int data = MIN(least_protection(fs), (int)redundancy_copies(pool->usual) - 1);
	int metadata = pool_metadata_margin(pool);

	pthread_mutex_lock(&pool->lock);
	data = MAX(data - pool->roster.data_shortfall, 0) -
		(int)bit_count(pool->listed & ~pool->current);
	pthread_mutex_unlock(&pool->lock);
	return MIN(data, metadata);
}

int redundancy_check_writable(struct cowfs *fs)
{
	struct pool *pool = &fs->pool;
	uint32_t absent = pool_absent(pool);
	int lost = (int)bit_count(absent);
	char names[256];

	if (lost < (int)redundancy_copies(pool->usual) || lost <= least_protection(fs))
		return 0;
	return error_set(-ENXIO,
			 "too few devices to go on: some files have no copy but on %s; "
			 "-o ro,degraded reads the rest",
			 pool_names(pool, absent, names));
}

int redundancy_check_whole(struct cowfs *fs, const char *what)
{
	uint32_t lacking = fs->pool.listed & ~fs->pool.current;
	char names[256];

	if (!lacking)
		return 0;
	return error_set(-EBUSY, "%s needs every device, but one is missing or behind: %s", what,
			 pool_names(&fs->pool, lacking, names));
}
