/* Damage to the dedup index, which costs no file anything. */
#include <stdlib.h>

#include "format/dedup.h"
#include "tests/check/inventory.h"
#include "tests/check/tamper.h"

static inventory before;

static void start(void)
{
	struct cowfs_upkeep_result result;

	patient_start();
	before = inventory_take();
	cr_assert_eq(cowfs_dedup(fs, COWFS_ROOT, &(struct cowfs_upkeep_options){ 0 }, &result), 0);
}

static void finish(void)
{
	free(before.items);
	patient_finish();
}

TestSuite(dedup, .init = start, .fini = finish);

static void cure_and_compare(const char *kind)
{
	const struct verdict *verdict = cure(kind, 0);

	cr_assert(!said(verdict, "damaged "), "%s", verdict->log);

	inventory after = inventory_take();

	assert_same_but(&before, &after, "");
	free(after.items);
	patient_open(false);
}

Test(dedup, half_an_entry_is_removed)
{
	erase(key_from(TREE_DEDUP, POS_MIN));
	cure_and_compare("dedup");
	erase(key_from(TREE_DEDUP, DEDUP_PLACES_LAST));
	cure_and_compare("dedup");
}

Test(dedup, a_lost_node_loses_only_hints)
{
	node_places nodes = close_and_list_nodes();
	size_t at = 0;

	while (at < nodes.count && (nodes.items[at].tree != TREE_DEDUP || nodes.items[at].level))
		at++;
	cr_assert_lt(at, nodes.count);
	smash(nodes.items[at].pointer.copy[0].block * BLOCK_BYTES);
	free(nodes.items);
	cure_and_compare(NULL);
}
