/*
 * What BLOB_TREE should hold, as a sorted array, and random transactions for both.
 *
 * A transaction is a function of the workload, its number and the model before it. Each stores
 * its number in OTHER_TREE, so the model can be brought to wherever recovery ended.
 */
#pragma once

#include "tests/btree/rig.h"

struct workload {
	uint64_t seed;
	unsigned updates; /* the most in one transaction */
	unsigned value_bytes;
	unsigned delete_percent;
	bool scattered; /* positions of all widths, which pack badly */
};

struct model_key {
	struct bpos pos;
	uint8_t type;
	uint16_t size;
	uint64_t content; /* what the value is made from */
};

/* All zeros is an empty one. */
struct model {
	struct model_key *keys;
	size_t count, capacity;
	uint64_t transactions;
};

struct model model_copy(const struct model *model);
void model_free(struct model *model);

/* Runs the next transaction on the trees and, if that succeeds, on the model. */
int model_step(struct model *model, const struct workload *workload, struct rig *rig);

/* Runs on the model alone the transactions that the trees have and it has not. */
void model_catch_up(struct model *model, const struct workload *workload, struct rig *rig);

/* Requires that the trees hold exactly what the model does. */
void model_compare(const struct model *model, struct rig *rig);

/* The same for a few random lookups and short ranges. */
void model_probe(const struct model *model, struct rig *rig, struct rng *rng);
