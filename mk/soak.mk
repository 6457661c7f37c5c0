# The long form of the tests that kill processes.

# Ten thousand kills at random, and one after every store, under each of SOAK_INTERLOCKS.
SOAK_INTERLOCKS ?= native
SOAK_SEED ?= 1

.PHONY: soak
soak: $(BUILD)/c-tests/kill-random $(BUILD)/c-tests/kill-stepwise
	for interlock in $(SOAK_INTERLOCKS); do export UDEGI_INTERLOCK=$$interlock; \
		$(BUILD)/c-tests/kill-random 10000 $(SOAK_SEED) && $(BUILD)/c-tests/kill-stepwise all || exit; done
