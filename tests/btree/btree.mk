$(eval $(call program,tsan,btree-races,$(addprefix tests/btree/,races.c bank.c rig.c audit.c)))

.PHONY: btree-races btree-soak
btree-races: build/tsan/btree-races
	$<

btree-soak: build/tsan/btree-races build/asan/unit-btree
	$< $$(($(SOAK_SECONDS) / 10))
	COWFS_THOROUGH=1 COWFS_SEED=$$(date +%s) build/asan/unit-btree

test: btree-races
soak: btree-soak
