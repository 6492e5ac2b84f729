# The model test, power cuts, faults and stress: see docs/harnesses.md.
HARNESS_SOURCES := $(wildcard tests/harness/*.c)
$(foreach variant,release asan tsan,$(eval $(call program,$(variant),harness,$(HARNESS_SOURCES))))

HARNESSES := model power-cuts faults stress
.PHONY: harness-reshape
.PHONY: harness harness-devices harness-lost-flushes $(HARNESSES:%=harness-%) $(HARNESSES:%=soak-%)

harness-model: build/release/harness build/asan/harness
	build/release/harness model --runs 18 --thorough
	build/asan/harness model --seed 2 --stride 3 --runs 3

harness-power-cuts: build/release/harness build/asan/harness
	build/release/harness power-cuts --runs 9 --thorough
	build/asan/harness power-cuts --seed 2

harness-devices: build/release/harness
	build/release/harness model --devices --seed 4 --runs 3 --thorough
	build/release/harness power-cuts --devices --seed 5 --stride 4 --runs 2 --thorough
	build/release/harness faults --devices --seed 8 --points 12 --thorough
	build/release/harness faults --devices --seed 25 --points 6
	build/release/harness stress --devices --seed 2 --stride 23 --runs 2

harness-reshape: build/release/harness
	build/release/harness model --reshape --seed 4 --stride 2 --runs 2 --thorough
	build/release/harness power-cuts --reshape --seed 9 --thorough
	build/release/harness stress --reshape --seed 1

# The harness must fail, and for what a power cut left, on a disk that loses flushes.
harness-lost-flushes: build/release/harness
	for one_in in 1 30; do \
		$< power-cuts --runs 12 --lose-flushes $$one_in 2>&1 | \
			grep -A 1 '^FAILED' | grep -B 1 'setting: .*power cut' || exit 1; \
	done

harness-faults: build/release/harness build/asan/harness
	build/release/harness faults --seed 2 --thorough
	build/asan/harness faults --seed 8 --points 15

harness-stress: build/release/harness build/tsan/harness
	build/release/harness stress --runs 18 --thorough
	TSAN_OPTIONS=halt_on_error=1 build/tsan/harness stress --seed 8 --runs 3

harness: $(HARNESSES:%=harness-%) harness-devices harness-reshape harness-lost-flushes
test: harness

# Each takes a quarter of SOAK_SECONDS, and starts from the time unless COWFS_SEED is set.
# ARGS=--devices runs them on several devices, and ARGS=--reshape also changes those.
SOAK_SECONDS ?= 600
SOAK_ARGS = --seconds $$(($(SOAK_SECONDS) / 4)) --seed $${COWFS_SEED:-$$(date +%s)} $(ARGS)

soak-model soak-power-cuts: soak-%: build/release/harness
	$< $* $(SOAK_ARGS)

soak-faults: build/asan/harness
	$< faults $(SOAK_ARGS)

soak-stress: build/tsan/harness
	TSAN_OPTIONS=halt_on_error=1 $< stress $(SOAK_ARGS)

soak: $(HARNESSES:%=soak-%)
