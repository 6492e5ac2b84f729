/* RocksDB with its log on, no compression, Bloom filters, and a cache that holds everything. */
#include <err.h>
#include <rocksdb/c.h>
#include <string.h>

#include "bench/tree/store.h"

enum {
	BLOOM_BITS = 10
};

static rocksdb_t *database;
static rocksdb_writeoptions_t *writing;
static rocksdb_readoptions_t *reading;

static void must(const char *error, const char *what)
{
	if (error)
		errx(1, "%s: %s", what, error);
}

static void open_store(const char *directory)
{
	rocksdb_options_t *options = rocksdb_options_create();
	rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
	char *error = NULL;

	rocksdb_block_based_options_set_block_cache(table,
						    rocksdb_cache_create_lru(STORE_CACHE_BYTES));
	rocksdb_block_based_options_set_filter_policy(
		table, rocksdb_filterpolicy_create_bloom_full(BLOOM_BITS));
	rocksdb_options_set_block_based_table_factory(options, table);
	rocksdb_options_set_create_if_missing(options, 1);
	rocksdb_options_set_compression(options, rocksdb_no_compression);
	database = rocksdb_open(options, directory, &error);
	must(error, directory);
	writing = rocksdb_writeoptions_create();
	reading = rocksdb_readoptions_create();
}

static void insert(const struct item batch[BATCH_ITEMS])
{
	rocksdb_writebatch_t *writes = rocksdb_writebatch_create();
	char *error = NULL;

	for (const struct item *item = batch; item < batch + BATCH_ITEMS; item++)
		rocksdb_writebatch_put(writes, (const char *)&item->key, sizeof(item->key),
				       (const char *)item->value, sizeof(item->value));
	rocksdb_write(database, writing, writes, &error);
	must(error, "insert");
	rocksdb_writebatch_destroy(writes);
}

static void sync_store(void)
{
	char *error = NULL;

	rocksdb_flush_wal(database, 1, &error);
	must(error, "sync");
}

static void look_up(void *reader, struct item *item)
{
	char *error = NULL;
	size_t size;
	char *value = rocksdb_get(database, reading, (const char *)&item->key, sizeof(item->key),
				  &size, &error);

	must(error, "lookup");
	if (value)
		memcpy(item->value, value, MIN(size, sizeof(item->value)));
	rocksdb_free(value);
}

static void close_store(void)
{
	rocksdb_close(database);
}

const struct store rocksdb_store = { "rocksdb",	 open_store,	     insert,
				     sync_store, .look_up = look_up, .close = close_store };
