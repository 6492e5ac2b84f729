BENCH_PROGRAMS := build/release/bench-load build/release/bench-nullfs build/release/bench-churn

$(BENCH_PROGRAMS): build/release/bench-%: build/release/bench/%.o
	$(call link,release)

build/release/bench-load: build/release/cmd/bench/loads.o build/release/base.a

LIBRARY_BENCH_PROGRAMS := build/release/bench-hoard build/release/bench-crowd

$(LIBRARY_BENCH_PROGRAMS): build/release/bench-%: build/release/bench/%.o build/libcow.a
	$(call link,release)

.PHONY: bench bench-snapshots bench-services bench-devices bench-transfer bench-programs
bench-programs: $(BENCH_PROGRAMS) $(LIBRARY_BENCH_PROGRAMS)

bench: all bench-programs
	scripts/install-packages bench
	bench/run $(ARGS)

bench-snapshots: all bench-programs
	scripts/install-packages bench
	bench/snapshots $(ARGS)

bench-services: all bench-programs
	scripts/install-packages bench
	bench/services $(ARGS)

bench-devices: all bench-programs
	scripts/install-packages bench
	bench/services --cases replicas,parity,scrub,replace,nbd $(ARGS)

bench-transfer: all bench-programs
	scripts/install-packages bench
	bench/transfer $(ARGS)

.PHONY: bench-work bench-steady bench-growth
bench-work bench-steady bench-growth: bench-%: all bench-programs
	scripts/install-packages bench
	bench/$* $(ARGS)

# Built with the tests, so that they cannot fall behind unnoticed.
test: bench-programs
