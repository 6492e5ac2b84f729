/*
 * Applying changed replicas and parity. A walk over the files notes what each bucket is asked for.
 * Then its mirrors are added or given up, which touches no extent. Only into or out of a stripe
 * does its data have to move. A bucket that files with different wishes share gets the most of
 * each.
 */
#include <stdlib.h>

#include "libcow/data/encoding.h"
#include "libcow/data/reflink.h"
#include "libcow/reshape/demand.h"
#include "libcow/reshape/members.h"
#include "libcow/reshape/shift.h"
#include "libcow/scrub/scrub.h"
#include "libcow/stripe/stripes.h"
#include "libcow/upkeep/walk.h"

enum {
	PASSES_MAX = 3,
	KINDS = COPIES_MAX * COPIES_MAX,
};

enum remedy {
	REMEDY_NONE,
	REMEDY_LOWER,
	REMEDY_MOVE,
	REMEDY_RAISE,
	REMEDIES,
};

struct conversion {
	struct shift shift;
	struct walk walk;
	struct piece piece;
	struct bucket_set asked[KINDS]; /* by replicas - 1 and parity */
	uint32_t first_generation;	/* a bucket that was opened since may hold anything */

	struct demand demand;
	uint64_t due[REMEDIES]; /* bytes of buckets */
	bool grows;
	bool needs_another; /* round of mirrors, as a round adds only one to each */
};

/* Finding out */

static void note_blocks(struct conversion *conversion, const struct window_map *map, uint64_t mask)
{
	struct redundancy asked = pool_redundancy_for(
		&conversion->walk.fs->pool, encoding_for(conversion->walk.properties).redundancy);

	for_each_bit(block, mask)
		bucket_set_put(&conversion->asked[(asked.replicas - 1) * COPIES_MAX + asked.parity],
			       pointer_bucket(map->pointers[block]), true);
}

static int note_piece_in_trans(struct trans *trans, void *arg)
{
	struct conversion *conversion = arg;
	const struct piece *piece = &conversion->piece;
	struct window_map map, chunk;
	int ret = window_resolve(trans, piece->id, piece->window, piece->mask, &map);

	if (ret)
		return ret;
	note_blocks(conversion, &map, map.stored);
	for (uint64_t left = map.stored & map.compressed; left && !ret;) {
		struct reflink_value reflink =
			window_map_reflink(&map, bit_first(reflink_take_run(&map, &left)));

		ret = share_resolve(trans, reflink.share, chunk_mask(reflink.chunk), &chunk);
		note_blocks(conversion, &chunk, ret ? 0 : chunk.stored);
	}
	return ret;
}

static int visit_piece(struct walk *walk, struct piece piece)
{
	struct conversion *conversion = container_of(walk, struct conversion, walk);

	conversion->piece = piece;
	return trans_read(&walk->fs->btree, note_piece_in_trans, conversion);
}

static int visit_file(struct walk *walk)
{
	return walk_pieces(walk, visit_piece);
}

static uint32_t newest_generation(struct cowfs *fs)
{
	pthread_mutex_lock(&fs->allocator.lock);

	uint32_t generation = fs->allocator.generation;

	pthread_mutex_unlock(&fs->allocator.lock);
	return generation;
}

/* What a bucket is to have, which is what it has if the walk does not tell. */
static struct redundancy asked_of(const struct conversion *conversion,
				  const struct data_bucket *bucket)
{
	uint32_t first = conversion->first_generation;
	struct redundancy most = { 0 };

	if (bucket->generation - first - 1 < newest_generation(conversion->walk.fs) - first)
		return bucket->mirrors.wanted;
	for (unsigned kind = 0; kind < KINDS; kind++) {
		if (!bucket_set_has(&conversion->asked[kind], bucket->home))
			continue;
		most.replicas = (uint8_t)MAX(most.replicas, kind / COPIES_MAX + 1);
		most.parity = (uint8_t)MAX(most.parity, kind % COPIES_MAX);
	}
	return most.replicas ? most : bucket->mirrors.wanted;
}

/* How many mirrors it lacks for what it is asked for; negative if it has too many. */
static int mirrors_lacking(const struct data_bucket *bucket, struct redundancy asked)
{
	return (int)redundancy_copies(asked) - 1 - bucket->mirrors.count;
}

static enum remedy remedy_for(const struct data_bucket *bucket, struct redundancy asked)
{
	if (!memcmp(&asked, &bucket->mirrors.wanted, sizeof(asked)))
		return REMEDY_NONE;
	if (bucket->mirrors.stripe || redundancy_is_striped(asked))
		return REMEDY_MOVE;
	return mirrors_lacking(bucket, asked) > 0 ? REMEDY_RAISE : REMEDY_LOWER;
}

static int tally_bucket(void *arg, const struct data_bucket *bucket)
{
	struct conversion *conversion = arg;
	struct redundancy asked = asked_of(conversion, bucket);
	enum remedy remedy = remedy_for(bucket, asked);
	int steps = remedy == REMEDY_RAISE ? mirrors_lacking(bucket, asked) : 1;

	demand_add(&conversion->demand, asked, (int64_t)(bucket->live * BLOCK_BYTES));
	conversion->due[remedy] += (uint64_t)steps * BUCKET_BYTES;
	conversion->grows |= redundancy_copies(asked) > redundancy_copies(bucket->mirrors.wanted) ||
		(remedy == REMEDY_MOVE && asked.replicas > 1);
	return 0;
}

static int survey(struct conversion *conversion)
{
	struct job *job = conversion->shift.job;
	struct cowfs *fs = job->fs;
	struct cowfs_upkeep_options options = { .progress = job->progress, .arg = job->arg };
	int ret = 0;

	conversion->walk = (struct walk){ fs, &options, visit_file, .phase = "looking at files" };
	for (unsigned kind = 0; kind < KINDS && !ret; kind++)
		ret = bucket_set_fit(&conversion->asked[kind], &fs->btree.options.schema.geometry);
	ret = ret ?: let_writes_end(fs);
	conversion->first_generation = newest_generation(fs);
	ret = ret ?: walk_tree(&conversion->walk, COWFS_ROOT);
	conversion->walk.options = NULL;
	return ret ?: scan_data_buckets(job, tally_bucket, conversion);
}

/* Changing */

static int lower_bucket(void *arg, const struct data_bucket *bucket)
{
	struct conversion *conversion = arg;
	struct job *job = conversion->shift.job;
	struct redundancy asked = asked_of(conversion, bucket);

	if (remedy_for(bucket, asked) != REMEDY_LOWER)
		return 0;
	return shift_trim(job->fs, bucket, asked, 0) ?: job_advance(job, BUCKET_BYTES);
}

/* A mirror that goes may be the only good copy, so all are verified and mended first. */
static int lower(struct conversion *conversion)
{
	struct job *job = conversion->shift.job;
	struct cowfs_scrub_options options = { .progress = job->progress, .arg = job->arg };
	struct cowfs_scrub_result result = { 0 };
	struct scrub scrub = { .fs = job->fs, .options = &options, .result = &result };
	int ret = scrub_data(&scrub);

	free(scrub.bad.items);
	job_begin_phase(job, "giving up copies", conversion->due[REMEDY_LOWER]);
	return ret ?: scan_data_buckets(job, lower_bucket, conversion);
}

static int move_home(struct conversion *conversion, uint64_t home)
{
	struct job *job = conversion->shift.job;
	struct data_bucket bucket;
	int ret = data_bucket_get(job->fs, home, &bucket);

	if (ret || !bucket.live)
		return ret;

	struct redundancy asked = asked_of(conversion, &bucket);

	job->done += remedy_for(&bucket, asked) == REMEDY_MOVE ? BUCKET_BYTES : 0;
	return shift_home(&conversion->shift,
			  (struct mover_order){ home, bucket.generation, asked });
}

/* A stripe gives nothing back until all its homes have moved. */
static int move_bucket(void *arg, const struct data_bucket *bucket)
{
	struct conversion *conversion = arg;
	struct stripe_homes homes;

	if (remedy_for(bucket, asked_of(conversion, bucket)) != REMEDY_MOVE)
		return 0;

	int ret = stripe_homes(conversion->shift.job->fs, bucket->home, &homes);

	if (ret || !homes.count)
		return ret ?: move_home(conversion, bucket->home);
	for (unsigned i = 0; i < homes.count && !ret; i++)
		ret = move_home(conversion, homes.buckets[i]);
	/* Or else the scan would come to the other homes while they still wait. */
	return ret ?: shift_flush(&conversion->shift);
}

static int move_all(struct conversion *conversion)
{
	struct shift *shift = &conversion->shift;

	job_begin_phase(shift->job, "striping anew", conversion->due[REMEDY_MOVE]);
	return scan_data_buckets(shift->job, move_bucket, conversion) ?: shift_flush(shift);
}

/* A bucket never says that it is to have more than it has, since that would be a shortfall. */
static int raise_bucket(void *arg, const struct data_bucket *bucket)
{
	struct conversion *conversion = arg;
	struct redundancy asked = asked_of(conversion, bucket);
	int lacking = mirrors_lacking(bucket, asked);
	struct remirror change = { bucket->home, bucket->generation, ~bucket->members,
				   .wanted = asked };

	if (remedy_for(bucket, asked) != REMEDY_RAISE)
		return 0;
	conversion->shift.job->done += BUCKET_BYTES;
	if (lacking > 1) {
		change.wanted = (struct redundancy){ .replicas = bucket->mirrors.count + 2 };
		conversion->needs_another = true;
	}
	return shift_mirror(&conversion->shift, change);
}

static int raise_all(struct conversion *conversion)
{
	struct shift *shift = &conversion->shift;
	int ret = 0;

	job_begin_phase(shift->job, "adding copies", conversion->due[REMEDY_RAISE]);
	conversion->needs_another = true;
	for (int round = 1; round < COPIES_MAX && conversion->needs_another && !ret; round++) {
		conversion->needs_another = false;
		ret = scan_data_buckets(shift->job, raise_bucket, conversion) ?: shift_flush(shift);
	}
	return ret;
}

static int run_pass(struct conversion *conversion)
{
	struct cowfs *fs = conversion->shift.job->fs;
	struct roster roster;
	int ret = survey(conversion);

	members_copy_roster(fs, &roster);
	if (!ret && conversion->grows)
		ret = demand_check_fit(fs, conversion->demand, &roster);
	if (!ret && conversion->due[REMEDY_LOWER])
		ret = lower(conversion);
	if (!ret && conversion->due[REMEDY_MOVE])
		ret = move_all(conversion);
	if (!ret && conversion->due[REMEDY_RAISE])
		ret = raise_all(conversion);
	return ret;
}

/* Returns 1 if it may have missed something: the cleaner moves data with the redundancy it had. */
static int convert_once(struct job *job, bool is_last)
{
	struct conversion *conversion = memory_zalloc(sizeof(*conversion));
	uint64_t cleaned = job->fs->cleaner.buckets_cleaned;

	if (!conversion)
		return -ENOMEM;
	conversion->shift.job = job;

	int ret = run_pass(conversion);
	bool lacked_room = conversion->shift.lacked_room, met_damage = conversion->shift.met_damage;

	for (unsigned kind = 0; kind < KINDS; kind++)
		bucket_set_destroy(&conversion->asked[kind]);
	free(conversion);
	if (ret)
		return ret;
	if (met_damage)
		return error_set(-EIO, "some data cannot be read; cowfs scrub names the files");
	if (lacked_room && is_last)
		return error_set(-ENOSPC, "too few devices have room for the rest of the copies");
	if (lacked_room)
		return even_out(job) ?: 1;
	return !is_last && job->fs->cleaner.buckets_cleaned != cleaned;
}

int convert(struct job *job)
{
	int ret = job->fs->pool.data_copies > 1;

	for (int pass = 1; ret > 0; pass++)
		ret = convert_once(job, pass == PASSES_MAX);
	return ret;
}
