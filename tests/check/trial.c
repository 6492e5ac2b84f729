#include "tests/check/trial.h"

#include <stdlib.h>

inventory before, after;
const struct verdict *verdict;

void trial_remember(void)
{
	free(before.items);
	before = inventory_take();
}

void trial_start(void)
{
	patient_start();
	trial_remember();
}

void trial_start_branched(void)
{
	patient_start_branched();
	trial_remember();
}

void trial_finish(void)
{
	free(before.items);
	free(after.items);
	patient_finish();
}

void cure_and_compare(const char *kind, const char *exceptions)
{
	verdict = cure(kind, 0);
	free(after.items);
	after = inventory_take();
	assert_same_but(&before, &after, exceptions);
	cr_assert(*exceptions || !said(verdict, "damaged"), "%s", verdict->log);
	patient_open(false);
}

const struct item *assert_moved(const char *path, const char *prefix)
{
	const struct item *old = item_at(&before, path), *new = item_of(&after, old->attr.node);

	cr_assert(new && !strncmp(new->path, prefix, strlen(prefix)), "%s is at %s", path,
		  new ? new->path : "no path");
	cr_assert_eq(assert_no_wrong_data(old, new), 0);
	return new;
}
