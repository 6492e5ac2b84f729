/* Finding records in the view table. */
#include <errno.h>

#include "base/error.h"
#include "libcow/snapshot/table.h"

struct view_record *view_table_present(const struct view_table *table, uint32_t number)
{
	const struct view_slot *slot = view_table_slot(table, number);

	return slot && slot->read_id ? slot->record : NULL;
}

static struct view_record *find(const struct view_table *table, enum view_order order,
				const struct view_record *probe)
{
	struct view_record *found =
		view_table_at(table, order, view_table_seek(table, order, probe));

	return found && view_records_tie(order, found, probe) ? found : NULL;
}

struct view_record *view_table_by_serial(const struct view_table *table, uint64_t serial)
{
	return find(table, BY_SERIAL, &(struct view_record){ .value.serial = serial });
}

struct view_record *view_table_by_name(const struct view_table *table, uint64_t subvolume,
				       const char *name)
{
	return find(table, BY_NAME,
		    &(struct view_record){ .name = (char *)name, .value.source = subvolume });
}

struct view_record *view_table_bookmark(const struct view_table *table, uint64_t subvolume,
					const char *name)
{
	return find(
		table, BY_NAME,
		&(struct view_record){ .name = (char *)name,
				       .value = { .source = subvolume, .flags = VIEW_BOOKMARK } });
}

struct view_record *view_table_subvolume(const struct view_table *table, uint32_t number)
{
	struct view_record *record = view_table_present(table, number);

	return record && record->is_snapshot ? view_table_by_serial(table, record->value.source) :
					       record;
}

const struct view_record *view_table_top(const struct view_table *table,
					 const struct view_record *subvolume)
{
	while (subvolume->value.within)
		subvolume = view_table_by_serial(table, subvolume->value.within);
	return subvolume;
}

int view_table_snapshots(const struct view_table *table, uint64_t subvolume, view_list *list)
{
	size_t at = view_table_seek(table, BY_SOURCE,
				    &(struct view_record){ .value.source = subvolume });
	struct view_record *record;
	int ret = 0;

	while (!ret && (record = view_table_at(table, BY_SOURCE, at++)) &&
	       record->value.source == subvolume)
		if (record->value.state == VIEW_PRESENT)
			ret = array_push(list, record);
	return ret;
}

int view_table_children(const struct view_table *table, uint64_t subvolume, view_list *list)
{
	size_t at =
		view_table_seek(table, BY_STUB, &(struct view_record){ .value.within = subvolume });
	struct view_record *record;
	int ret = 0;

	while (!ret && (record = view_table_at(table, BY_STUB, at++)) &&
	       record->value.within == subvolume)
		if (record->value.state == VIEW_PRESENT && !record->is_snapshot)
			ret = array_push(list, record);
	return ret;
}

int view_table_descendants(const struct view_table *table, view_list *list, size_t from)
{
	int ret = 0;

	for (; from < list->count && !ret; from++)
		ret = view_table_children(table, list->items[from]->value.serial, list);
	return ret;
}

int view_table_enrol(struct view_table *table, struct view_record *record)
{
	/* The number follows the serial, which puts off its reuse for as long as can be. */
	for (uint32_t tries = 0; tries < VIEW_NUMBERS && table->next_serial < INT64_MAX; tries++) {
		record->value.serial = table->next_serial++;
		record->number = (uint32_t)((record->value.serial - ROOT_SERIAL) % VIEW_NUMBERS);

		const struct view_slot *slot = view_table_slot(table, record->number);

		if (!slot || !slot->record)
			return 0;
	}
	return error_set(-EMLINK, "the filesystem cannot hold more snapshots and subvolumes");
}
