# Compiles each C file in c-examples/ and c-tests/ to a program of the same name under BUILD,
# and the files of c-tests/torture/ to one.

C_EXAMPLES := $(patsubst %.c,$(BUILD)/%,$(wildcard c-examples/*.c))
C_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard c-tests/*.c))
TORTURE := $(BUILD)/c-tests/torture
TORTURE_INPUTS := $(wildcard c-tests/torture/*.[ch]) c-tests/check.h $(HEADERS)

.PHONY: examples

examples: $(C_EXAMPLES)

$(C_TESTS): $(wildcard c-tests/*.h)

$(C_EXAMPLES) $(C_TESTS): $(BUILD)/%: %.c $(HEADERS) | $(BUILD)/lib/libudegi.so
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) $< -o $@ $(LDFLAGS) $(LINK_UDEGI) $(LDLIBS)

$(TORTURE): $(TORTURE_INPUTS) | $(BUILD)/lib/libudegi.so
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) $(filter %.c,$^) -o $@ $(LDFLAGS) $(LINK_UDEGI) $(LDLIBS)
