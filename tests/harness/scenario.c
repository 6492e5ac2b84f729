#include "tests/harness/scenario.h"

#include "tests/harness/report.h"

/* Each node takes a whole bucket however few keys it has, so these need a large device. */
static void deep_trees(struct scenario *scenario, struct rng *rng)
{
	scenario->device_bytes = 256 * MIB + scenario->inodes * 8 * MIB;
	scenario->tuning.btree.node_keys = rng_between(rng, 8, 24);
	scenario->tuning.btree.node_blocks = rng_between(rng, 2, 16);
	scenario->large_file_bytes /= 2;
}

static void small_cache(struct scenario *scenario, struct rng *rng)
{
	scenario->device_bytes = 192 * MIB + scenario->inodes * 2 * MIB;
	scenario->tuning.btree.node_keys = rng_between(rng, 32, 128);
	scenario->cache_bytes = scenario->inodes * rng_between(rng, 256, 1024);
}

/* So little room that nearly every bucket for new data has to be won back by the cleaner. */
static void crowded(struct scenario *scenario, struct rng *rng)
{
	scenario->spare_bytes = 6 * MIB + scenario->inodes * 48 * KIB;
}

static void turnover(struct scenario *scenario, struct rng *rng)
{
	scenario->inodes = 10;
	scenario->snapshots = scenario->subvolumes = 1;
	scenario->spare_bytes = 6 * MIB;
	scenario->tuning.dirty_bytes = 256 * KIB;
	scenario->rewrites = true;
}

static void full(struct scenario *scenario, struct rng *rng)
{
	scenario->spare_bytes = rng_between(rng, 3 * MIB, 5 * MIB);
	scenario->large_file_bytes *= 2;
}

/* A few files, with many versions of every block. */
static void few_files(struct scenario *scenario, struct rng *rng)
{
	scenario->inodes = rng_between(rng, 4, 10);
	scenario->snapshots *= 3;
}

/* Enough to fill and split nodes of the real size. */
static void many_files(struct scenario *scenario, struct rng *rng)
{
	scenario->device_bytes = 256 * MIB;
	scenario->inodes *= scenario->inodes / 15 + 1;
	scenario->subvolumes = MIN(scenario->subvolumes, 2);
	scenario->large_file_bytes /= 4;
}

/* For the reaper: small trees in many views, which come and go all the time. */
static void many_views(struct scenario *scenario, struct rng *rng)
{
	scenario->device_bytes = 128 * MIB;
	scenario->inodes = rng_between(rng, 6, 20);
	scenario->snapshots += 1 + scenario->snapshots;
	scenario->subvolumes += 2;
	scenario->large_file_bytes /= 4;
	scenario->reshapes = true;
	if (rng_one_in(rng, 2)) {
		scenario->tuning.btree.node_keys = rng_between(rng, 16, 64);
		scenario->device_bytes += (scenario->snapshots + scenario->subvolumes) * 32 * MIB;
	}
}

static void defaults(struct scenario *scenario, struct rng *rng)
{
	scenario->device_bytes = rng_between(rng, 128, 320) * MIB;
	scenario->device_bytes += rng_below(rng, 64) * 4 * KIB;
	scenario->tuning = (struct fs_tuning){ .btree.no_threads = true };
}

static const struct {
	const char *name;
	void (*adjust)(struct scenario *scenario, struct rng *rng);
} kinds[] = {
	{ "defaults", defaults },	{ "deep trees", deep_trees }, { "crowded", crowded },
	{ "small cache", small_cache }, { "few files", few_files },   { "full", full },
	{ "many files", many_files },	{ "turnover", turnover },     { "many views", many_views },
};

/* Every fourth is mostly encrypted, and there nocow has no effect. */
static const struct root_properties properties[16] = {
	[0] = { .compression = "zstd:1", .dedup = "on" },
	[1] = { .nocow = "on" },
	[6] = { .nocow = "inplace", .compression = "lz4" },
	[7] = { .compression = "lz4" },
	[8] = { .compression = "zstd:1" },
	[9] = { .nocow = "on", .compression = "lz4", .dedup = "on" },
	[11] = { .dedup = "on" },
	[12] = { .nocow = "inplace" },
	[14] = { .nocow = "inplace", .dedup = "on" },
	[15] = { .compression = "lz4", .dedup = "on" },
};

/* Of different sizes, which together hold what the one device would. */
static void spread(struct scenario *scenario, struct rng *rng, bool with_parity)
{
	static const struct shape {
		unsigned devices, replicas, parity;
	} mirrored[] = { { 2, 2, 0 }, { 2, 2, 0 }, { 3, 2, 0 }, { 3, 2, 0 }, { 4, 2, 0 },
			 { 3, 3, 0 }, { 4, 3, 0 }, { 5, 4, 0 }, { 3, 1, 0 } },
	  striped[] = { { 3, 1, 1 }, { 3, 1, 1 }, { 4, 1, 1 }, { 4, 2, 1 },
			{ 4, 1, 2 }, { 6, 1, 2 }, { 5, 1, 3 } };
	struct shape shape = with_parity ? striped[rng_below(rng, ARRAY_SIZE(striped))] :
					   mirrored[rng_below(rng, ARRAY_SIZE(mirrored))];
	unsigned copies = MAX(MAX(shape.replicas, shape.parity + 1), 2u);

	/* Unless it is meant to be full, a run may ask for more. */
	if (!scenario->spare_bytes)
		copies = MIN(shape.devices, COPIES_MAX);
	scenario->devices = shape.devices;
	scenario->replicas = shape.replicas;
	scenario->parity = shape.parity;
	tally_add(TALLY_PARITY_RUNS, with_parity);
	for (unsigned i = 0; i < scenario->devices; i++)
		scenario->part_percent[i] =
			(unsigned)rng_between(rng, 100, 150) * copies / scenario->devices;
	/* Most of it is then of no use, for want of room on the others. */
	if (!with_parity && rng_one_in(rng, 4))
		scenario->part_percent[rng_below(rng, scenario->devices)] *= 8;
}

static void add_spare_parts(struct scenario *scenario, struct rng *rng)
{
	scenario->spare_parts = 2;
	for (unsigned i = 0; i < scenario->spare_parts; i++)
		scenario->part_percent[scenario->devices + i] =
			scenario->part_percent[rng_below(rng, scenario->devices)];
}

struct scenario scenario_for(uint64_t seed, enum load load, const struct harness_options *options)
{
	struct rng rng = rng_from_seed(~seed);
	bool heavy = load == LOAD_HEAVY;
	struct scenario scenario = {
		.name = kinds[seed % ARRAY_SIZE(kinds)].name,
		.device_bytes = COWFS_DEVICE_SIZE_MIN,
		.tuning.btree.no_threads = true,
		.large_file_bytes = heavy ? 1100 * KIB : 540 * KIB,
	};

	scenario.inodes = heavy ? rng_between(&rng, 30, 200) : rng_between(&rng, 12, 40);
	scenario.snapshots = rng_between(&rng, 1, heavy ? 6 : 2);
	scenario.subvolumes = rng_between(&rng, 1, heavy ? 4 : 2);
	scenario.unsynced = rng_one_in(&rng, 3);
	if (rng_one_in(&rng, 2))
		scenario.tuning.dirty_bytes = rng_between(&rng, 1, 8) * 256 * KIB;
	if (rng_one_in(&rng, 3))
		scenario.tuning.btree.restart_one_in = rng_between(&rng, 20, 200);
	scenario.properties = properties[seed % ARRAY_SIZE(properties)];
	kinds[seed % ARRAY_SIZE(kinds)].adjust(&scenario, &rng);
	/* To decrypt every node anew, for each of thousands of cuts, would take minutes. */
	scenario.encrypted = seed % 4 == 0 && (heavy || !scenario.cache_bytes);
	if (options->several_devices)
		spread(&scenario, &rng, seed % 5 == 0);
	if (options->reshapes_devices)
		add_spare_parts(&scenario, &rng);
	note_setting("%s%s, %u replicas and parity %u on %u devices", scenario.name,
		     scenario.encrypted ? ", encrypted" : "", MAX(scenario.replicas, 1u),
		     scenario.parity, MAX(scenario.devices, 1u));
	return scenario;
}
