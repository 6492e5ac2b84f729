# make fuzz, make fuzz-image: each libFuzzer target, or one, for FUZZ_SECONDS. See docs/fuzzing.md.
FUZZ_SECONDS ?= 5
FUZZ_CC ?= clang
FUZZERS := $(patsubst tests/fuzz/%_fuzzer.c,%,$(wildcard tests/fuzz/*_fuzzer.c))

$(eval $(call variant,fuzz,$(ASAN_FLAGS) -fsanitize=fuzzer-no-link,$(FUZZ_CC)))

FUZZ_LDFLAGS := -fsanitize=fuzzer -Wl,--wrap=crc32_iscsi \
	-Wl,--wrap=cipher_seal,--wrap=cipher_open,--wrap=cipher_mac,--wrap=crypto_pwhash
FUZZ_LIMITS := -timeout=60 -rss_limit_mb=1024 -malloc_limit_mb=128

$(FUZZERS:%=build/fuzz/%-fuzzer): build/fuzz/%-fuzzer: build/fuzz/tests/fuzz/%_fuzzer.o \
		build/fuzz/tests/fuzz/fuzz.o build/fuzz/tests/fuzz/null_cipher.o \
		$(call archives,fuzz,tests/fuzz tests/support cmd $(LAYERS))
	$(call link,fuzz,$(FUZZ_LDFLAGS))

build/fuzz/stream-fuzzer: FUZZ_LDFLAGS += -Wl,--wrap=uuid_generate_random
build/fuzz/image-fuzzer: FUZZ_LDFLAGS += -Wl,--wrap=device_open_file
fuzz-image: FUZZ_LIMITS += -max_len=85 -len_control=0

.PHONY: fuzz soak-fuzz $(FUZZERS:%=fuzz-%)
$(FUZZERS:%=fuzz-%): fuzz-%: build/fuzz/%-fuzzer
	@mkdir -p build/fuzz/corpus/$*
	@COWFS_FUZZ_SEEDS=build/fuzz/corpus/$* $< build/fuzz/corpus/$* $(FUZZ_LIMITS) $(FUZZ_ARGS) \
		-max_total_time=$(FUZZ_SECONDS) -artifact_prefix=build/fuzz/$*- 2>build/fuzz/$*.log || \
		{ tail -n 60 build/fuzz/$*.log; exit 1; }
	@echo "fuzz $*: $$(grep -w DONE build/fuzz/$*.log)"

fuzz: $(FUZZERS:%=fuzz-%)

soak-fuzz:
	$(MAKE) fuzz FUZZ_SECONDS=$$(($(SOAK_SECONDS) / $(words $(FUZZERS)) + 1))

test: fuzz
soak: soak-fuzz
