#include "tests/btree/bank.h"

#include <unistd.h>

#include "tests/btree/audit.h"

enum {
	TELLERS = 4,
	ACCOUNTS = 600, /* in each tree; one that is empty has no key */
	FUNDED = 200,
	MONEY = FUNDED * (FUNDED + 1) / 2,
	RUN_MAX = 6,
};

static const enum tree_id ledgers[] = { BLOB_TREE, OTHER_TREE };

struct bank {
	struct rig *rig;
	unsigned transfers;
	_Atomic unsigned tellers_left;
	_Atomic uint64_t streams;
};

/* Between two runs of accounts, so that leaves fill up and empty. */
struct transfer {
	unsigned from_ledger, to_ledger;
	uint64_t from, to, count;
	bool keeps_half;
};

static int set_balance(struct trans *trans, enum tree_id tree, struct bpos pos, uint64_t balance)
{
	uint64_t padded[BKEY_VALUE_MAX / sizeof(uint64_t)] = { balance };
	struct bkey key = { pos, KEY_BLOB, balance % 2 ? BKEY_VALUE_MAX : 8, padded };

	if (tree == BLOB_TREE && balance % 4 == 2 && balance < 1024)
		key.type = KEY_REFERENCE;
	return balance ? trans_put(trans, tree, &key) : trans_delete(trans, tree, pos);
}

static int transfer_in_trans(struct trans *trans, void *arg)
{
	const struct transfer *transfer = arg;
	enum tree_id source = ledgers[transfer->from_ledger], target = ledgers[transfer->to_ledger];
	struct btree_iter iter = btree_iter(trans, source, NTH(transfer->from), POS_MAX);
	struct bkey from, to;

	for (uint64_t i = 0; i < transfer->count; i++) {
		int ret = btree_iter_next(&iter, &from);

		if (ret <= 0)
			return ret;

		uint64_t kept = transfer->keeps_half ? key_number(&from) / 2 : 0;

		ret = set_balance(trans, source, from.pos, kept);
		ret = ret ?: trans_get(trans, target, NTH(transfer->to + i), &to);
		if (!ret)
			ret = set_balance(trans, target, to.pos,
					  key_number(&to) + key_number(&from) - kept);
		if (ret)
			return ret;
	}
	return 0;
}

static int sum_in_trans(struct trans *trans, void *arg)
{
	uint64_t sum = 0;
	int ret = 0;

	for (size_t i = 0; i < ARRAY_SIZE(ledgers) && !ret; i++) {
		struct btree_iter iter = btree_iter(trans, ledgers[i], POS_MIN, POS_MAX);
		struct bkey key;

		while ((ret = btree_iter_next(&iter, &key)) > 0)
			sum += key_number(&key);
	}
	REQUIRE(ret || sum == MONEY);
	return ret;
}

static void check_books(struct rig *rig)
{
	REQUIRE_OK(trans_read(&rig->btree, sum_in_trans, NULL));
	audit_tallies(rig, BLOB_TREE);
}

static void *teller(void *arg)
{
	struct bank *bank = arg;
	struct rng rng = rng_for_test(bank->streams++);

	for (unsigned i = 0; i < bank->transfers; i++) {
		uint64_t choices = rng_next(&rng);
		struct transfer transfer = { choices & 1, choices >> 1 & 1,
					     .keeps_half = choices % 3 == 0 };

		transfer.from = rng_below(&rng, ACCOUNTS);
		transfer.to = rng_below(&rng, ACCOUNTS);
		transfer.count = rng_between(&rng, 1, RUN_MAX);
		REQUIRE_OK(trans_write(&bank->rig->btree, 0, transfer_in_trans, &transfer));
		if (rng_one_in(&rng, 20))
			REQUIRE_OK(journal_flush(&bank->rig->btree.journal));
	}
	bank->tellers_left--;
	return NULL;
}

static void *auditor(void *arg)
{
	struct bank *bank = arg;

	while (bank->tellers_left) {
		REQUIRE_OK(trans_read(&bank->rig->btree, sum_in_trans, NULL));
		usleep(2000);
	}
	return NULL;
}

static void *saboteur(void *arg)
{
	struct bank *bank = arg;
	struct rng rng = rng_for_test(bank->streams++);

	do {
		struct rig *cut = rig_for_disk(bank->rig,
					       sim_disk_power_cut(bank->rig->disk, rng_next(&rng)));

		REQUIRE_OK(rig_open(cut, false));
		check_books(cut);
		rig_free(cut);
		REQUIRE_OK(btree_close_epoch(&bank->rig->btree));
		usleep(20000);
	} while (bank->tellers_left);
	return NULL;
}

void run_bank(struct rig_config config, unsigned transfers)
{
	struct bank bank = { rig_new(config), transfers, TELLERS, 0 };
	pthread_t threads[TELLERS + 2];

	rig_fill(bank.rig, BLOB_TREE, 1, FUNDED);
	rig_reopen(bank.rig);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		REQUIRE_OK(thread_start(&threads[i], "bank",
					i < TELLERS	     ? teller :
						i == TELLERS ? auditor :
							       saboteur,
					&bank));
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		REQUIRE(!pthread_join(threads[i], NULL));
	check_books(bank.rig);
	bank.rig->config.tuning.no_threads = true;
	rig_reopen(bank.rig);
	check_books(bank.rig);
	audit_all(bank.rig);
	rig_free(bank.rig);
}
