#include "libcow/snapshot/table.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "base/error.h"
#include "libcow/fs.h"

/* In a slot of by_number, beside the ID: the number is taken, but its view is gone. */
#define SLOT_DELETED (UINT64_C(1) << 63)

void snapshot_table_init(struct snapshot_table *table)
{
	*table = (struct snapshot_table){ .admin_lock = PTHREAD_MUTEX_INITIALIZER,
					  .lock = PTHREAD_MUTEX_INITIALIZER };
}

static void keep_name(void *name)
{
}

void snapshot_table_destroy(struct snapshot_table *table)
{
	tdestroy(table->by_name, keep_name);
	for (size_t i = 0; i < table->by_id.count; i++)
		free(table->by_id.items[i]);
	free(table->by_id.items);
	for (size_t i = 0; i < ARRAY_SIZE(table->by_number); i++)
		free(table->by_number[i]);
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static uint64_t read_slot(const struct snapshot_table *table, uint32_t number)
{
	const _Atomic uint64_t *page = table->by_number[number / VIEW_PAGE_SLOTS];

	return page ? page[number % VIEW_PAGE_SLOTS] : 0;
}

static void write_slot(struct snapshot_table *table, uint32_t number, uint64_t value)
{
	table->by_number[number / VIEW_PAGE_SLOTS][number % VIEW_PAGE_SLOTS] = value;
}

static int add_locked(struct snapshot_table *table, struct snapshot *snapshot)
{
	size_t page = snapshot->view_number / VIEW_PAGE_SLOTS;
	bool present = snapshot->state == SNAPSHOT_PRESENT;

	if (read_slot(table, snapshot->view_number) ||
	    (present && tfind(snapshot->name, &table->by_name, compare_names)))
		return error_set(-EUCLEAN,
				 "two snapshots have one name or number; run cowfs fsck -y");
	if (!table->by_number[page])
		table->by_number[page] = memory_zalloc(VIEW_PAGE_SLOTS * sizeof(uint64_t));
	if (!table->by_number[page] || array_reserve(&table->by_id, 1) ||
	    (present && !tsearch(snapshot->name, &table->by_name, compare_names)))
		return -ENOMEM;
	table->by_id.items[table->by_id.count++] = snapshot;
	table->deleted += !present;
	write_slot(table, snapshot->view_number, snapshot->id | (present ? 0 : SLOT_DELETED));
	return 0;
}

int snapshot_table_add(struct snapshot_table *table, const struct bkey *key)
{
	const struct snapshot_value *value = key->value;
	size_t length = key->size - SNAPSHOT_VALUE_FIXED;
	struct snapshot *snapshot = memory_zalloc(sizeof(*snapshot) + length + 1);

	if (!snapshot)
		return -ENOMEM;
	snapshot->id = key->pos.offset;
	snapshot->view_number = value->view_number;
	snapshot->state = value->state;
	memcpy(snapshot->name, value->name, length);

	pthread_mutex_lock(&table->lock);

	int ret = add_locked(table, snapshot);

	pthread_mutex_unlock(&table->lock);
	if (ret)
		free(snapshot);
	return ret;
}

static int load_key(void *arg, const struct bkey *key)
{
	struct cowfs *fs = arg;
	struct view *live = &fs->subvolume.view;

	if (key->pos.offset >= live->id)
		return error_set(-EUCLEAN,
				 "a snapshot is newer than its subvolume; run cowfs fsck -y");
	if (((const struct snapshot_value *)key->value)->state != SNAPSHOT_REAPING)
		live->floor = key->pos.offset;
	return snapshot_table_add(&fs->snapshots, key);
}

int snapshot_table_load(struct cowfs *fs)
{
	return btree_scan(&fs->btree, TREE_SNAPSHOTS, POS_MIN, POS_MAX, load_key, fs);
}

static int compare_to_id(const void *item, const void *id)
{
	return COMPARE((*(struct snapshot *const *)item)->id, *(const uint64_t *)id);
}

/* The ID must be in the table. */
static size_t index_of(const struct snapshot_table *table, uint64_t id)
{
	return array_lower_bound(&table->by_id, &id, compare_to_id);
}

void snapshot_table_set_state(struct snapshot_table *table, uint64_t id, enum snapshot_state state)
{
	pthread_mutex_lock(&table->lock);

	struct snapshot *snapshot = table->by_id.items[index_of(table, id)];

	if (snapshot->state == SNAPSHOT_PRESENT) {
		tdelete(snapshot->name, &table->by_name, compare_names);
		write_slot(table, snapshot->view_number, id | SLOT_DELETED);
		table->deleted++;
	}
	snapshot->state = state;
	pthread_mutex_unlock(&table->lock);
}

void snapshot_table_remove(struct snapshot_table *table, uint64_t id)
{
	pthread_mutex_lock(&table->lock);

	size_t index = index_of(table, id);
	struct snapshot **slot = &table->by_id.items[index];

	write_slot(table, (*slot)->view_number, 0);
	free(*slot);
	memmove(slot, slot + 1, (--table->by_id.count - index) * sizeof(struct snapshot *));
	table->deleted--;
	pthread_mutex_unlock(&table->lock);
}

uint64_t snapshot_table_id(const struct snapshot_table *table, uint32_t view_number)
{
	uint64_t slot = view_number < VIEW_NUMBERS ? read_slot(table, view_number) : 0;

	return slot & SLOT_DELETED ? 0 : slot;
}

bool snapshot_table_number_is_taken(const struct snapshot_table *table, uint32_t view_number)
{
	return read_slot(table, view_number) != 0;
}

bool snapshot_table_find(struct snapshot_table *table, const char *name, struct view *view)
{
	pthread_mutex_lock(&table->lock);

	char **found = tfind(name, &table->by_name, compare_names);

	if (found) {
		const struct snapshot *snapshot = container_of(*found, struct snapshot, name);

		*view = (struct view){ .id = snapshot->id, .number = snapshot->view_number };
	}
	pthread_mutex_unlock(&table->lock);
	return found;
}

uint32_t snapshot_table_new_number(const struct snapshot_table *table, uint64_t id)
{
	/* Starting from the ID puts off reuse for as long as can be. */
	for (uint32_t step = 0; step < VIEW_NUMBERS; step++) {
		uint32_t number = (uint32_t)((id + step) % VIEW_NUMBERS);

		if (number && !read_slot(table, number))
			return number;
	}
	return 0;
}

/* The one being reaped, else the oldest that waits: then each ID's changes are walked once. */
static size_t next_victim(const struct snapshot_table *table)
{
	size_t victim = SIZE_MAX;

	for (size_t i = 0, seen = 0; seen < table->deleted; i++) {
		enum snapshot_state state = table->by_id.items[i]->state;

		if (state == SNAPSHOT_REAPING)
			return i;
		if (state == SNAPSHOT_DELETED && !seen++)
			victim = i;
	}
	return victim;
}

bool snapshot_table_next_job(struct snapshot_table *table, struct reap_job *job)
{
	pthread_mutex_lock(&table->lock);

	struct snapshot *const *all = table->by_id.items;
	size_t victim = next_victim(table);

	if (victim != SIZE_MAX)
		*job = (struct reap_job){
			.id = all[victim]->id,
			.started = all[victim]->state == SNAPSHOT_REAPING,
			.floor = victim ? all[victim - 1]->id : 0,
			.above = victim + 1 < table->by_id.count ? all[victim + 1]->id : 0,
		};
	pthread_mutex_unlock(&table->lock);
	return victim != SIZE_MAX;
}
