# Criterion cannot run under ThreadSanitizer, so this layer's threads get a program of their own.
$(eval $(call program,tsan,base-races,tests/base/races.c tests/base/contention.c))

.PHONY: base-races
base-races: build/tsan/base-races
	$<

test: base-races

.PHONY: layer-check-test
layer-check-test:
	tests/base/layers_test.sh

test: layer-check-test
