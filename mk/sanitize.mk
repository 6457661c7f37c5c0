# Runs the C tests and examples under checking tools, with the ordinary library and the native
# interlock. docs/sanitizers.md says what each tool sees.
#
#   make test-asan       AddressSanitizer
#   make test-tsan       ThreadSanitizer
#   make test-valgrind   valgrind's memcheck

.PHONY: test-asan test-tsan test-valgrind

C_PROGRAMS := $(basename $(wildcard c-tests/*.c c-examples/*.c))

# Steps another process by ptrace, and would step through the tool.
NO_TOOL := c-tests/kill-stepwise
# They take away the system calls, the address space or the stack that a tool needs.
NO_TOOL += c-tests/sandbox c-tests/address-space c-tests/small-stacks
# Replaces the allocator, as each tool does.
NO_TOOL += c-tests/allocation

NO_ASAN := $(NO_TOOL)
NO_TSAN := $(NO_TOOL)
# They count the process's threads, or start one in the child of a threaded process.
NO_TSAN += c-tests/forked-tasks c-tests/requests c-tests/timer c-tests/servers-across
NO_VALGRIND := $(NO_TOOL)
# They start 10,000 threads, count context switches, or lower the limit on descriptors.
NO_VALGRIND += c-tests/forked-tasks c-tests/wait-poll c-tests/servers-across

# $(call built,folder,left out) names the programs that a tool runs.
built = $(addprefix $(BUILD)/$1,$(filter-out $2,$(C_PROGRAMS)))
ASAN_PROGRAMS := $(call built,asan/,$(NO_ASAN))
TSAN_PROGRAMS := $(call built,tsan/,$(NO_TSAN)) $(BUILD)/tsan/c-tests/tsan/orders
TSAN_STATIC := $(BUILD)/tsan/c-tests/tsan/orders-static
VALGRIND_PROGRAMS := $(call built,,$(NO_VALGRIND))

TEST_HEADERS := $(HEADERS) $(wildcard c-tests/*.h c-tests/tsan/*.h)
# $(call sanitized,sanitizers) compiles a program, short of its libraries.
sanitized = mkdir -p $(@D) && $(CC) $(CPPFLAGS) $(CFLAGS) -O1 -fsanitize=$1 $< -o $@ $(LDFLAGS)
LINK_FROM_ANYWHERE = -L$(BUILD)/lib -ludegi -Wl,-rpath,$(call quote,$(abspath $(BUILD)/lib))

$(ASAN_PROGRAMS): $(BUILD)/asan/%: %.c $(TEST_HEADERS) | $(BUILD)/lib/libudegi.so
	$(call sanitized,address) $(LINK_FROM_ANYWHERE) $(LDLIBS)

$(TSAN_PROGRAMS): $(BUILD)/tsan/%: %.c $(TEST_HEADERS) | $(BUILD)/lib/libudegi.so
	$(call sanitized,thread) $(LINK_FROM_ANYWHERE) $(LDLIBS)

$(TSAN_STATIC): c-tests/tsan/orders.c $(TEST_HEADERS) $(BUILD)/lib/libudegi.a
	$(call sanitized,thread) $(BUILD)/lib/libudegi.a -ldl -lm $(LDLIBS)

# $(call run_under,command) runs the target's prerequisites.
run_under = BUILD=$(call quote,$(BUILD)) INTERLOCKS=native RUN_UNDER=$(call quote,$1) \
	sh c-tests/harness/run.sh $^

test-asan: $(ASAN_PROGRAMS)
	@$(call run_under,)

test-tsan: $(TSAN_PROGRAMS) $(TSAN_STATIC)
	@$(call run_under,env TSAN_OPTIONS=atexit_sleep_ms=0)

VALGRIND := valgrind -q --error-exitcode=9 --fair-sched=yes --vgdb=no \
	--leak-check=full --show-leak-kinds=definite --errors-for-leak-kinds=definite

test-valgrind: $(VALGRIND_PROGRAMS)
	@$(call run_under,$(VALGRIND))
