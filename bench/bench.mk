BENCH_PROGRAMS := build/release/bench-load build/release/bench-nullfs

$(BENCH_PROGRAMS): build/release/bench-%: build/release/bench/%.o
	$(call link,release)

.PHONY: bench bench-programs
bench-programs: $(BENCH_PROGRAMS)

bench: all bench-programs
	scripts/install-packages bench
	bench/run $(ARGS)

# Built with the tests, so that they cannot fall behind unnoticed.
test: bench-programs
