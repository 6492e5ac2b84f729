/* A repair that moves more nodes than the record of one epoch can list. */
#include <stdlib.h>

#include "format/entry.h"
#include "tests/check/inventory.h"
#include "tests/check/tamper.h"

#define DISK_BYTES (16 * GIB)
#define TOO_MANY_BUCKETS ((int64_t)(ENTRY_BYTES_MAX / sizeof(struct carried_bucket)))

TestSuite(large, .fini = patient_finish, .timeout = 600);

/* No bucket is as empty as these keys say, so a repair removes them all, and with them their nodes.
 */
static int litter_in_trans(struct trans *trans, void *arg)
{
	const uint64_t *first = arg, buckets = 50000;
	int ret = 0;

	for (uint64_t i = *first; i < *first + 8 && !ret; i++)
		ret = trans_put(trans, TREE_LRU,
				&BKEY_EMPTY(POS(1 + i / buckets, 1000 + i % buckets, 0), KEY_LRU));
	return ret;
}

struct cuts {
	uint64_t node_writes;
	struct sim_disk *before_record, *after_record;
};

/* The first flush after nodes were written precedes the record that makes the repair count. */
static void cut_power(struct sim_disk *live, enum sim_op op, uint64_t offset, size_t length,
		      void *arg)
{
	struct cuts *cuts = arg;

	if (op == SIM_WRITE) {
		cuts->node_writes += offset % BUCKET_BYTES == 0;
	} else if (cuts->node_writes && !cuts->before_record) {
		cuts->before_record = sim_disk_clone(live);
	} else if (cuts->before_record && !cuts->after_record) {
		cuts->after_record = sim_disk_clone(live);
	}
}

static void assert_files_are(const inventory *before)
{
	inventory after = inventory_take();

	assert_same_but(before, &after, "");
	free(after.items);
}

Test(large, a_repair_of_any_size_is_atomic)
{
	struct cuts cuts = { 0 };

	patient_format(DISK_BYTES);
	make("file", S_IFREG | 0644);
	write_at("file", 0, 10000);

	inventory before = inventory_take();

	for (uint64_t i = 0; fs->btree.counters[COUNTER_NODE_BUCKETS] < TOO_MANY_BUCKETS * 9 / 8;
	     i += 8)
		cr_assert_eq(trans_write(&fs->btree, 0, litter_in_trans, &i), 0);
	patient_close();
	sim_disk_set_hook(disk, cut_power, &cuts);

	const struct verdict *verdict = fsck(FSCK_REPAIR | FSCK_TINY_NODES);
	struct cowfs_check_result first = verdict->result;

	cr_assert(!verdict->error && first.repaired, "%s", strrchr(verdict->log, '\n'));
	assert_clean();
	assert_files_are(&before);

	patient_use(cuts.after_record);
	assert_clean();

	patient_use(cuts.before_record);
	verdict = fsck(FSCK_REPAIR | FSCK_TINY_NODES);
	cr_assert(!verdict->error && !said(verdict, "lost_"));
	cr_assert_eq(verdict->result.repaired, first.repaired);
	assert_clean();
	assert_files_are(&before);
	free(before.items);
}
