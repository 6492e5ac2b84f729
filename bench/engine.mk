# make bench-engine: the tree alone against LMDB and RocksDB, and the library against btrfs.
build/release/bench-tree: $(call objects,release,$(wildcard bench/tree/*.c)) \
		$(call archives,release,$(LAYERS))
	$(call link,release,-llmdb -lrocksdb)

build/release/bench-names: build/release/bench/names.o build/libcow.a
	$(call link,release)

.PHONY: bench-engine
bench-engine: all build/release/bench-names
	scripts/install-packages bench
	$(MAKE) build/release/bench-tree
	bench/engine $(ARGS)

test: build/release/bench-names
