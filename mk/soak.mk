# The long forms of the torture test and of the tests that kill processes.
#
#   make soak           both parts, under each of SOAK_INTERLOCKS
#   make soak-kills     ten thousand kills at random, and one after every store
#   make soak-torture   the torture test for SOAK_SECONDS, with TORTURE_ARGS

SOAK_INTERLOCKS ?= native
SOAK_SEED ?= 1
SOAK_SECONDS ?= 600

.PHONY: soak soak-kills soak-torture

# One after the other even under -j, so that their reports do not mix.
soak:
	@$(MAKE) --no-print-directory soak-kills
	@$(MAKE) --no-print-directory soak-torture

soak-kills: $(BUILD)/c-tests/kill-random $(BUILD)/c-tests/kill-stepwise
	for interlock in $(SOAK_INTERLOCKS); do export UDEGI_INTERLOCK=$$interlock; \
		$(BUILD)/c-tests/kill-random 10000 $(SOAK_SEED) && $(BUILD)/c-tests/kill-stepwise all || exit; done

soak-torture: $(TORTURE)
	for interlock in $(SOAK_INTERLOCKS); do \
		UDEGI_INTERLOCK=$$interlock $< --seed $(SOAK_SEED) --seconds $(SOAK_SECONDS) $(TORTURE_ARGS) || exit; done
