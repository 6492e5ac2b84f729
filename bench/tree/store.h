/*
 * An ordered store of small keys and values, as the tree benchmark sees one. A failure ends the
 * program.
 *
 * All are equally durable: each batch is atomic and logged or written at once, and none need be on
 * the disk before sync(). cowfs flushes its journal far more often than that asks.
 */
#pragma once

#include "base/util.h"

#define STORE_CACHE_BYTES (UINT64_C(4) << 30)

enum {
	BATCH_ITEMS = 100
};

struct item {
	struct item_key {
		uint64_t high, middle;
		uint32_t low;
	} __attribute__((packed)) key;
	uint8_t value[32];
};

struct store {
	const char *name;
	void (*open)(const char *directory);
	void (*insert)(const struct item batch[BATCH_ITEMS]);
	void (*sync)(void);
	/* A reader is one thread's. It is optional. */
	void *(*begin_reading)(void);
	void (*end_reading)(void *reader);
	/* Fills in the value of a key, which must exist. */
	void (*look_up)(void *reader, struct item *item);
	void (*close)(void);
};

extern const struct store cowfs_store, lmdb_store, rocksdb_store;
