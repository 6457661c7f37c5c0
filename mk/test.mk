# Runs the tests: Rust, the loom models, then the C programs and the scripts in c-tests/.

# Each C test and example runs once under each of these values of UDEGI_INTERLOCK.
INTERLOCKS ?= native
# A command to put before each C program, such as valgrind.
RUN_UNDER ?=

TEST_SCRIPTS := $(wildcard c-tests/*.sh)

.PHONY: test test-rust test-loom test-c

# One after another even under -j, so that the parts do not compete for processors.
test:
	@$(MAKE) --no-print-directory test-rust
	@$(MAKE) --no-print-directory test-loom
	@$(MAKE) --no-print-directory test-c

test-rust:
	$(CARGO) test --workspace
	$(CARGO) run -q -p udegi --example ring

test-loom:
	RUSTFLAGS="--cfg loom" $(CARGO) test -p udegi --lib --target-dir $(call quote,$(CARGO_TARGET_DIR)/loom)

test-c: lib cli $(C_TESTS) $(C_EXAMPLES)
	@$(foreach name,BUILD CC CXX INTERLOCKS RUN_UNDER VERSION,$(name)=$(call quote,$($(name)))) \
		sh c-tests/harness/run.sh $(C_TESTS) $(C_EXAMPLES) $(TEST_SCRIPTS)
