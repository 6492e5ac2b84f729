#include "tests/btree/model.h"

#include "tests/btree/audit.h"
#include "tests/support/positions.h"

#define CLOCK_POS POS(1, 1, 1)

enum {
	UPDATES_MAX = 512,
	REFERENCED_NUMBERS = 50,
	PROBE_KEYS = 20,
};

struct batch {
	uint64_t number;
	size_t count;
	struct model_key updates[UPDATES_MAX];
};

static size_t search(const struct model *model, struct bpos pos)
{
	size_t low = 0, high = model->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (bpos_before(model->keys[middle].pos, pos))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static void apply(struct model *model, const struct model_key *update)
{
	if (model->count == model->capacity) {
		model->capacity = model->capacity * 2 + 16;
		model->keys = reallocarray(model->keys, model->capacity, sizeof(*model->keys));
		REQUIRE(model->keys);
	}

	size_t index = search(model, update->pos);
	struct model_key *key = &model->keys[index];
	bool exists = index < model->count && bpos_equal(key->pos, update->pos);

	if (update->type != KEY_DELETED) {
		if (!exists)
			memmove(key + 1, key, (model->count++ - index) * sizeof(*key));
		*key = *update;
	} else if (exists) {
		memmove(key, key + 1, (--model->count - index) * sizeof(*key));
	}
}

struct model model_copy(const struct model *model)
{
	struct model copy = { .transactions = model->transactions };

	for (size_t i = 0; i < model->count; i++)
		apply(&copy, &model->keys[i]);
	return copy;
}

void model_free(struct model *model)
{
	free(model->keys);
}

static struct bkey expand(const struct model_key *key, uint8_t value[BKEY_VALUE_MAX])
{
	if (key->type == KEY_REFERENCE)
		memcpy(value, &key->content, sizeof(key->content));
	else
		rng_fill(&(struct rng){ key->content }, value, key->size);
	return (struct bkey){ key->pos, key->type, key->size, value };
}

static struct bpos new_position(const struct workload *workload, struct rng *rng)
{
	if (workload->scattered)
		return random_position(rng);

	uint64_t inode = 4096 + rng_below(rng, 200), offset = rng_below(rng, 1000);

	return POS(inode, offset, rng_between(rng, 1, 3));
}

static struct model_key new_value(const struct workload *workload, struct rng *rng, struct bpos pos)
{
	if (rng_one_in(rng, 8))
		return (struct model_key){ pos, KEY_REFERENCE, sizeof(uint64_t),
					   rng_below(rng, REFERENCED_NUMBERS) };

	uint64_t size = rng_between(rng, 0, workload->value_bytes * 9 / 8);

	return (struct model_key){ pos, KEY_BLOB, (uint16_t)MIN(size, workload->value_bytes),
				   rng_next(rng) };
}

/* Existing keys are picked in runs, which empties whole leaves and updates some keys twice. */
static void make_batch(const struct model *model, const struct workload *workload,
		       struct batch *batch)
{
	struct rng rng = rng_from_seed(workload->seed << 32 ^ model->transactions);
	size_t next = rng_next(&rng) >> 1;

	REQUIRE(workload->updates <= UPDATES_MAX);
	batch->number = model->transactions + 1;
	batch->count = rng_between(&rng, 1, workload->updates);
	for (size_t i = 0; i < batch->count; i++) {
		bool deletes = rng_below(&rng, 100) < workload->delete_percent;
		bool existing = model->count && rng_one_in(&rng, 8) != deletes;
		struct bpos pos = existing ? model->keys[next % model->count].pos :
					     new_position(workload, &rng);

		next += existing && !rng_one_in(&rng, 8);
		batch->updates[i] =
			deletes ? (struct model_key){ .pos = pos } : new_value(workload, &rng, pos);
	}
}

static int batch_in_trans(struct trans *trans, void *arg)
{
	const struct batch *batch = arg;
	uint8_t value[BKEY_VALUE_MAX];
	int ret = trans_put(trans, OTHER_TREE, &BKEY(CLOCK_POS, KEY_BLOB, &batch->number));

	for (size_t i = 0; i < batch->count && !ret; i++) {
		struct bkey key = expand(&batch->updates[i], value);

		ret = trans_put(trans, BLOB_TREE, &key);
	}
	return ret;
}

int model_step(struct model *model, const struct workload *workload, struct rig *rig)
{
	struct batch batch;

	make_batch(model, workload, &batch);

	int ret = rig ? trans_write(&rig->btree, 0, batch_in_trans, &batch) : 0;

	if (ret)
		return ret;
	for (size_t i = 0; i < batch.count; i++)
		apply(model, &batch.updates[i]);
	model->transactions++;
	return 0;
}

void model_catch_up(struct model *model, const struct workload *workload, struct rig *rig)
{
	uint64_t transactions;

	REQUIRE_OK(rig_get_number(rig, OTHER_TREE, CLOCK_POS, &transactions));
	REQUIRE(transactions >= model->transactions);
	while (model->transactions < transactions)
		model_step(model, workload, NULL);
}

struct comparison {
	const struct model *model;
	size_t index;
	struct bpos first, last;
};

static int compare_next(void *arg, const struct bkey *key)
{
	struct comparison *at = arg;
	uint8_t value[BKEY_VALUE_MAX];

	REQUIRE(at->index < at->model->count);

	struct bkey expected = expand(&at->model->keys[at->index++], value);

	REQUIRE(bpos_equal(key->pos, expected.pos));
	REQUIRE(key->type == expected.type && key->size == expected.size);
	REQUIRE(!memcmp(key->value, value, key->size));
	return 0;
}

void model_compare(const struct model *model, struct rig *rig)
{
	struct comparison at = { .model = model };

	REQUIRE_OK(btree_scan(&rig->btree, BLOB_TREE, POS_MIN, POS_MAX, compare_next, &at));
	REQUIRE(at.index == model->count);
	audit_tallies(rig, BLOB_TREE);
}

static int probe_in_trans(struct trans *trans, void *arg)
{
	struct comparison at = *(struct comparison *)arg;
	const struct model *model = at.model;
	struct btree_iter iter = btree_iter(trans, BLOB_TREE, at.first, at.last);
	bool exists = at.index < model->count && bpos_equal(model->keys[at.index].pos, at.first);
	struct bkey key;
	int ret = trans_get(trans, BLOB_TREE, at.first, &key);

	if (ret)
		return ret;
	REQUIRE((key.type != KEY_DELETED) == exists);
	if (exists)
		compare_next(&(struct comparison){ .model = model, .index = at.index }, &key);
	while ((ret = btree_iter_next(&iter, &key)) > 0) {
		REQUIRE(!bpos_before(at.last, key.pos));
		compare_next(&at, &key);
	}
	REQUIRE(ret || at.index == model->count || bpos_before(at.last, model->keys[at.index].pos));
	return ret;
}

static struct bpos position_about(const struct model *model, size_t index, struct rng *rng)
{
	struct bpos pos = index < model->count ? model->keys[index].pos : POS_MAX;

	return rng_one_in(rng, 2) ? pos : random_position_near(rng, pos, 1);
}

void model_probe(const struct model *model, struct rig *rig, struct rng *rng)
{
	size_t index = rng_below(rng, model->count + 1);
	struct comparison at = { .model = model, .first = position_about(model, index, rng) };

	at.index = search(model, at.first);
	at.last = position_about(model, at.index + rng_below(rng, PROBE_KEYS), rng);
	REQUIRE_OK(trans_read(&rig->btree, probe_in_trans, &at));
}
