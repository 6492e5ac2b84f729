/* Verifying every copy of the file data. It is a scrub's work, so it is done by one. */
#include "libcow/check/checker.h"

int check_copies(struct check *check)
{
	struct cowfs_scrub_options options = { .progress = check->options->progress,
					       .arg = check->options->arg };
	struct cowfs_scrub_result result = { 0 };
	struct scrub scrub = { .fs = check->fs, .options = &options, .result = &result };

	if (!check->fs->btree.counters[COUNTER_REDUNDANT_BLOCKS])
		return 0;

	int ret = scrub_data(&scrub);

	free(scrub.bad.items);
	if (scrub.bad_copies && !check->has_bad_copies)
		check_problem(check, "bad_data_copy",
			      "%" PRIu64
			      " blocks of file data are damaged in one copy; another is good",
			      scrub.bad_copies);
	check->has_bad_copies |= scrub.bad_copies > 0;
	return ret;
}
