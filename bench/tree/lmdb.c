/* LMDB at its fastest: writing through its map, and with one transaction for all of a reader. */
#include <err.h>
#include <lmdb.h>
#include <string.h>

#include "bench/tree/store.h"

static MDB_env *environment;
static MDB_dbi database;

static void must(int result, const char *what)
{
	if (result)
		errx(1, "%s: %s", what, mdb_strerror(result));
}

static MDB_txn *begin(unsigned flags)
{
	MDB_txn *transaction;

	must(mdb_txn_begin(environment, NULL, flags, &transaction), "begin");
	return transaction;
}

static void open_store(const char *directory)
{
	must(mdb_env_create(&environment), "create");
	must(mdb_env_set_mapsize(environment, STORE_CACHE_BYTES), "map size");
	must(mdb_env_open(environment, directory, MDB_NOSYNC | MDB_WRITEMAP, 0600), directory);

	MDB_txn *transaction = begin(0);

	must(mdb_dbi_open(transaction, NULL, 0, &database), "open");
	must(mdb_txn_commit(transaction), "commit");
}

static void insert(const struct item batch[BATCH_ITEMS])
{
	MDB_txn *transaction = begin(0);

	for (const struct item *item = batch; item < batch + BATCH_ITEMS; item++) {
		MDB_val key = { sizeof(item->key), (void *)&item->key };
		MDB_val value = { sizeof(item->value), (void *)item->value };

		must(mdb_put(transaction, database, &key, &value, 0), "insert");
	}
	must(mdb_txn_commit(transaction), "commit");
}

static void sync_store(void)
{
	must(mdb_env_sync(environment, 1), "sync");
}

static void *begin_reading(void)
{
	return begin(MDB_RDONLY);
}

static void end_reading(void *reader)
{
	mdb_txn_abort(reader);
}

static void look_up(void *reader, struct item *item)
{
	MDB_val key = { sizeof(item->key), &item->key }, value;

	must(mdb_get(reader, database, &key, &value), "lookup");
	memcpy(item->value, value.mv_data, MIN(value.mv_size, sizeof(item->value)));
}

static void close_store(void)
{
	mdb_env_close(environment);
}

const struct store lmdb_store = { "lmdb",	 open_store,  insert,  sync_store,
				  begin_reading, end_reading, look_up, close_store };
