#include <criterion/criterion.h>

#include "tests/btree/bank.h"

TestSuite(threads, .timeout = 300);

Test(threads, transactions_are_serializable_with_real_nodes)
{
	run_bank((struct rig_config){ 0 }, 1000);
}

Test(threads, transactions_are_serializable_while_nodes_split_merge_and_are_evicted)
{
	run_bank((struct rig_config){ .tuning = { .node_keys = 8, .node_blocks = 8 },
				      .cache_bytes = 64 * KIB },
		 200);
}

Test(threads, transactions_are_serializable_with_forced_restarts)
{
	run_bank((struct rig_config){ .tuning = { .node_keys = 8, .restart_one_in = 20 } }, 500);
}
