#include "libcow/history/retention.h"

#include <stdlib.h>

#include "libcow/fs.h"
#include "libcow/snapshot/update.h"

enum {
	DELETIONS_PER_STEP = 16,
	HOUR = 60 * 60,
	DAY = 24 * HOUR,
	WEEK = 7 * DAY,
	EPOCH_AFTER_MONDAY = 3 * DAY,
};

/* Walks a policy's snapshots from the newest back. It needs the table's lock. */
struct walk {
	const struct view_table *table;
	const struct policy *policy;
	char prefix[POLICY_PREFIX_SIZE];
	size_t at;
};

static struct walk walk_start(const struct view_table *table, const struct policy *policy)
{
	struct view_record beyond = { .value = { .source = policy->subvolume,
						 .serial = UINT64_MAX } };
	struct walk walk = { table, policy, .at = view_table_seek(table, BY_SOURCE, &beyond) };

	policy_prefix(policy, walk.prefix);
	return walk;
}

static struct view_record *walk_next(struct walk *walk)
{
	uint32_t owner = walk->policy->value.owner;
	struct view_record *record;

	while (walk->at && (record = view_table_at(walk->table, BY_SOURCE, --walk->at)) &&
	       record->value.source == walk->policy->subvolume)
		if (record->value.state == VIEW_PRESENT && record->value.flags & VIEW_AUTOMATIC &&
		    (!owner || owner == record->value.owner) &&
		    !strncmp(record->name, walk->prefix, POLICY_PREFIX_SIZE - 1))
			return record;
	return NULL;
}

cowfs_node retention_newest(struct cowfs *fs, const struct policy *policy, int64_t *created)
{
	pthread_mutex_lock(&fs->views.lock);

	struct walk walk = walk_start(&fs->views, policy);
	const struct view_record *record = walk_next(&walk);
	cowfs_node root = record ? view_root_node(record) : 0;

	*created = record ? record->value.created.seconds : 0;
	pthread_mutex_unlock(&fs->views.lock);
	return root;
}

/* A number that the snapshots of one minute, hour and so on have in common. */
static uint64_t period_of(enum cowfs_keep rule, const struct view_value *snapshot)
{
	static const uint64_t lengths[COWFS_KEEP_RULES] = {
		[COWFS_KEEP_MINUTELY] = 60,
		[COWFS_KEEP_HOURLY] = HOUR,
		[COWFS_KEEP_DAILY] = DAY,
		[COWFS_KEEP_WEEKLY] = WEEK,
	};
	time_t time = snapshot->created.seconds;
	struct tm date;

	if (lengths[rule])
		return ((uint64_t)time + EPOCH_AFTER_MONDAY) / lengths[rule];
	if (rule == COWFS_KEEP_LAST || !gmtime_r(&time, &date))
		return snapshot->serial;
	return (uint64_t)date.tm_year * 12 +
		(rule == COWFS_KEEP_MONTHLY ? (uint64_t)date.tm_mon : 0);
}

struct tally {
	uint32_t kept;
	uint64_t period; /* of the last that was */
};

static bool is_kept(const struct policy *policy, struct tally tallies[COWFS_KEEP_RULES],
		    const struct view_value *snapshot)
{
	bool kept = false;

	for (int rule = 0; rule < COWFS_KEEP_RULES; rule++) {
		struct tally *tally = &tallies[rule];

		if (tally->kept == policy->value.keep[rule])
			continue;

		uint64_t period = period_of(rule, snapshot);

		if (!tally->kept || tally->period != period) {
			*tally = (struct tally){ tally->kept + 1, period };
			kept = true;
		}
	}
	return kept;
}

static int find_expired(struct cowfs *fs, const struct policy *policy, view_list *expired)
{
	struct tally tallies[COWFS_KEEP_RULES] = { 0 };
	int ret = 0;

	pthread_mutex_lock(&fs->views.lock);

	struct walk walk = walk_start(&fs->views, policy);

	for (struct view_record *record; !ret && (record = walk_next(&walk));)
		if (!(record->value.flags & VIEW_HELD) &&
		    !is_kept(policy, tallies, &record->value) &&
		    !attached_in_view(fs, record->number))
			ret = array_push(expired, record);
	pthread_mutex_unlock(&fs->views.lock);
	return ret;
}

/* Needs the admin lock, so that none is held or renamed between the choice and the deletion. */
static int delete_expired(struct cowfs *fs, const struct policy *policy, view_list *expired,
			  struct news *news)
{
	int ret = find_expired(fs, policy, expired);

	while (expired->count && !ret) {
		struct view_update update = { .fs = fs };

		for (int i = 0; i < DELETIONS_PER_STEP && expired->count && !ret; i++) {
			struct view_record record = *expired->items[--expired->count];

			record.value.state = VIEW_DELETED;
			ret = news_view(news, record.number) ?: view_update_put(&update, &record);
		}
		ret = view_update_commit(&update, ret);
	}
	return ret;
}

int retention_thin(struct cowfs *fs, const struct policy *policy, cowfs_node node,
		   struct news *news)
{
	static const uint32_t keep_all[POLICY_RULES];
	const struct view_record *subvolume;
	view_list expired = { 0 };
	int ret = memcmp(policy->value.keep, keep_all, sizeof(keep_all)) ?
		find_expired(fs, policy, &expired) :
		0;

	/* Only now, since it ends with a flush. */
	if (!ret && expired.count) {
		expired.count = 0;
		ret = admin_begin(fs, node, SPACE_ALWAYS, &subvolume) ?:
			admin_end(fs, delete_expired(fs, policy, &expired, news));
	}
	free(expired.items);
	return ret;
}
