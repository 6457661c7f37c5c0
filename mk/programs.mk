# Compiles each C file in c-examples/ and c-tests/ to a program of the same name under BUILD.

C_EXAMPLES := $(patsubst %.c,$(BUILD)/%,$(wildcard c-examples/*.c))
C_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard c-tests/*.c))

.PHONY: examples

examples: $(C_EXAMPLES)

$(C_TESTS): $(wildcard c-tests/*.h)

$(C_EXAMPLES) $(C_TESTS): $(BUILD)/%: %.c $(HEADERS) | $(BUILD)/lib/libudegi.so
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) $< -o $@ $(LDFLAGS) $(LINK_UDEGI) $(LDLIBS)
