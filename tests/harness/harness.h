/* The harnesses. Each of these is one run, which its seed decides unless it has threads. */
#pragma once

#include "base/util.h"

struct harness_options {
	uint64_t lose_flush_one_in; /* to show that power cuts find a missing flush; 0 for none */
	uint64_t points_max; /* a fault that could strike at more is tried at a sample; 0 for all */
	bool several_devices, reshapes_devices;
};

typedef void harness_fn(uint64_t seed, const struct harness_options *options);

harness_fn model_run, power_cut_run, fault_run, stress_run;
