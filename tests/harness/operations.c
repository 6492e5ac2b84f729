#include "tests/harness/operations.h"

#include <inttypes.h>
#include <stdatomic.h>

enum operation_flag {
	SYNCS = 1 << 0,
	UNMOUNTS = 1 << 1,
	STEADY = 1 << 2,      /* keeps its weight in every run */
	RESHAPES = 1 << 3,    /* is far more common in a scenario that reshapes */
	MOVES_NAMES = 1 << 4, /* is more common there */
	ONLY_READS = 1 << 5,  /* is rarer there, since whole views are compared often enough */
	NEEDS_DEVICES = 1 << 6,
	NEEDS_PARITY = 1 << 7,
	NEEDS_SPARES = 1 << 8,
};

static const struct operation {
	const char *name;
	operation_fn *run;
	unsigned weight; /* out of about 10,000 */
	unsigned flags;
} operations[] = {
	{ "create", op_create, 1200, STEADY },
	{ "link", op_link, 150, MOVES_NAMES },
	{ "unlink", op_unlink, 500, STEADY },
	{ "rmdir", op_rmdir, 150, MOVES_NAMES },
	{ "rename", op_rename, 600, MOVES_NAMES },
	{ "lookup", op_lookup, 300, 0 },
	{ "readdir", op_readdir, 100, 0 },
	{ "readlink", op_readlink, 50, 0 },
	{ "parent", op_parent, 40, 0 },
	{ "path", op_path, 100, 0 },
	{ "write", op_write, 2400, STEADY },
	{ "read", op_read, 1200, STEADY | ONLY_READS },
	{ "truncate", op_truncate, 400, 0 },
	{ "fallocate", op_fallocate, 400, 0 },
	{ "copy a range", op_copy_range, 500, 0 },
	{ "clone a file", op_clone_file, 40, SYNCS },
	{ "create a volume", op_volume_create, 20, SYNCS },
	{ "discard", op_discard, 80, 0 },
	{ "seek", op_seek, 250, ONLY_READS },
	{ "hold", op_hold, 100, 0 },
	{ "release", op_release, 120, 0 },
	{ "fsync", op_fsync, 300, SYNCS },
	{ "getattr", op_getattr, 300, 0 },
	{ "setattr", op_setattr, 250, 0 },
	{ "setflags", op_setflags, 80, 0 },
	{ "accessed", op_accessed, 40, 0 },
	{ "use a deleted node", op_use_deleted, 50, 0 },
	{ "setxattr", op_setxattr, 350, 0 },
	{ "getxattr", op_getxattr, 200, ONLY_READS },
	{ "listxattr", op_listxattr, 80, 0 },
	{ "removexattr", op_removexattr, 150, 0 },
	{ "set an ACL", op_set_acl, 120, 0 },
	{ "remove an ACL", op_remove_acl, 40, 0 },
	{ "access", op_access, 150, ONLY_READS },
	{ "set a property", op_property_set, 100, 0 },
	{ "get properties", op_property_get, 100, 0 },
	{ "while read-only", op_while_readonly, 10, 0 },
	{ "quota set", op_quota_set, 8, SYNCS | RESHAPES },
	{ "quota show", op_quota_show, 15, 0 },
	{ "write to the limit", op_write_to_the_limit, 3, SYNCS },
	{ "snapshot create", op_snapshot_create, 30, SYNCS | RESHAPES },
	{ "snapshot delete", op_snapshot_delete, 12, SYNCS | RESHAPES },
	{ "snapshot rename", op_snapshot_rename, 3, SYNCS },
	{ "snapshot hold", op_snapshot_hold, 3, SYNCS },
	{ "snapshot frees", op_snapshot_frees, 6, SYNCS | RESHAPES },
	{ "snapshot resolve", op_snapshot_resolve, 80, 0 },
	{ "diff", op_diff, 30, 0 },
	{ "subvolume create", op_subvolume_create, 4, SYNCS | RESHAPES },
	{ "subvolume delete", op_subvolume_delete, 4, SYNCS | RESHAPES },
	{ "subvolume move", op_subvolume_move, 10, RESHAPES },
	{ "subvolume set-default", op_set_default, 2, SYNCS },
	{ "clone", op_clone, 10, SYNCS | RESHAPES },
	{ "temporary clone", op_clone_temporary, 2, SYNCS | RESHAPES },
	{ "promote", op_promote, 4, SYNCS | RESHAPES },
	{ "rollback", op_rollback, 8, SYNCS | RESHAPES },
	{ "rollback of a part", op_rollback_part, 15, SYNCS | RESHAPES },
	{ "restore", op_restore, 8, SYNCS | RESHAPES },
	{ "purge", op_purge, 5, SYNCS | RESHAPES },
	{ "write a duplicate", op_write_again, 250, 0 },
	{ "dedup", op_dedup, 10, SYNCS },
	{ "defrag", op_defrag, 12, SYNCS },
	{ "du and unlink", op_usage, 10, SYNCS },
	{ "extents and owner", op_locate, 15, SYNCS },
	{ "send", op_send, 12, RESHAPES },
	{ "bookmark", op_bookmark, 6, SYNCS | RESHAPES },
	{ "reap a little", op_reap_a_little, 15, SYNCS | RESHAPES },
	{ "checkpoint create", op_checkpoint_create, 5, SYNCS },
	{ "checkpoint discard", op_checkpoint_discard, 10, STEADY },
	{ "checkpoint rewind", op_checkpoint_rewind, 6, UNMOUNTS },
	{ "sync", op_sync, 15, SYNCS },
	{ "reclaim", op_reclaim, 10, SYNCS },
	{ "verify", op_verify, 2, STEADY | RESHAPES },
	{ "remount", op_remount, 2, UNMOUNTS | STEADY },
	{ "replay", op_replay, 2, UNMOUNTS | STEADY },
	{ "wind the journal on", op_wind_journal, 2, STEADY },
	{ "reshape", op_reshape, 25, STEADY | NEEDS_DEVICES | NEEDS_SPARES },
	{ "a device dies", op_device_dies, 6, STEADY | NEEDS_DEVICES },
	{ "catch up", op_catch_up, 6, STEADY | NEEDS_DEVICES },
	{ "stripe", op_stripe, 200, STEADY | NEEDS_DEVICES | NEEDS_PARITY },
	{ "dissolve a stripe", op_dissolve, 60, STEADY | NEEDS_DEVICES | NEEDS_PARITY },
};

_Static_assert(ARRAY_SIZE(operations) <= OPERATIONS_MAX, "a run has a weight for each");

/* By row, and by whether it succeeded. */
static _Atomic uint64_t outcomes[ARRAY_SIZE(operations)][2];

static unsigned weight_when_reshaping(unsigned weight, unsigned flags)
{
	if (flags & RESHAPES)
		return 10 * weight;
	if (flags & MOVES_NAMES)
		return 3 * weight;
	return flags & ONLY_READS ? weight / 4 : weight;
}

void operations_weigh(struct run *run)
{
	static const unsigned quarters[] = { 0, 1, 4, 4, 4, 4, 4, 12 };
	unsigned total = 0;

	for (size_t i = 0; i < ARRAY_SIZE(operations); i++) {
		if ((operations[i].flags & NEEDS_DEVICES && !run->scenario.devices) ||
		    (operations[i].flags & NEEDS_PARITY && !run->scenario.parity) ||
		    (operations[i].flags & NEEDS_SPARES && !run->scenario.spare_parts)) {
			run->weights[i] = total;
			continue;
		}

		unsigned factor = quarters[rng_below(&run->rng, ARRAY_SIZE(quarters))];
		unsigned weight =
			operations[i].weight * (operations[i].flags & STEADY ? 4 : factor);

		if (run->scenario.reshapes)
			weight = weight_when_reshaping(weight, operations[i].flags);
		total +=
			operations[i].flags & SYNCS && run->scenario.unsynced ? weight / 8 : weight;
		run->weights[i] = total;
	}
}

static size_t pick_operation(struct run *run)
{
	uint64_t ticket = rng_below(&run->rng, run->weights[ARRAY_SIZE(operations) - 1]);
	size_t row = 0;

	while (ticket >= run->weights[row])
		row++;
	return row;
}

void operations_run_one(struct run *run)
{
	size_t row;

	do
		row = pick_operation(run);
	while ((operations[row].flags & UNMOUNTS && run->stays_mounted) ||
	       ((operations[row].flags & (NEEDS_DEVICES | NEEDS_SPARES)) == NEEDS_DEVICES &&
		run->keeps_devices));
	operations[row].run(run);
	atomic_fetch_add_explicit(&outcomes[row][run->step.succeeded], 1, memory_order_relaxed);
	tally_add(TALLY_OPERATIONS, 1);
}

bool operations_report(void)
{
	bool all = true;

	for (size_t i = 0; i < ARRAY_SIZE(operations); i++) {
		printf("%12" PRIu64 " %s, and %" PRIu64 " refused\n", outcomes[i][true],
		       operations[i].name, outcomes[i][false]);
		all &= outcomes[i][true] > 0 || operations[i].flags & NEEDS_DEVICES;
	}
	return all;
}
