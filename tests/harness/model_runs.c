/* The model test: nothing goes wrong, and cowfs must agree with the model at every step. */
#include "tests/harness/harness.h"
#include "tests/harness/run.h"

enum {
	STEPS = 20000
};

void model_run(uint64_t seed, const struct harness_options *options)
{
	struct scenario scenario = scenario_for(seed, LOAD_HEAVY, options);
	struct run run;

	run_start(&run, &scenario, seed);
	for (int step = 0; step < STEPS; step++)
		run_step(&run);
	run_finish(&run);
}
