# Runs the C tests, the examples and the torture test under checking tools, with the ordinary library
# and the native interlock. docs/sanitizers.md says what each tool sees.
#
#   make test-asan       AddressSanitizer
#   make test-tsan       ThreadSanitizer
#   make test-valgrind   valgrind's memcheck

.PHONY: test-asan test-tsan test-valgrind

C_PROGRAMS := $(basename $(wildcard c-tests/*.c c-examples/*.c))

# They step another process by ptrace, and would step through the tool.
NO_TOOL := c-tests/kill-stepwise c-tests/stop-stepwise c-tests/upgrade-kills
# They step themselves, with the processor's trap flag.
NO_TOOL += c-tests/fork-stepwise c-tests/signal-kill
# Reads the registers of an interrupted system call, which a tool makes itself.
NO_TOOL += c-tests/suspended
# Only runs the udegi command.
NO_TOOL += c-tests/upgrade-command
# They take away the system calls or the memory that a tool needs.
NO_TOOL += c-tests/sandbox c-tests/address-space c-tests/locked-memory c-tests/liveness c-tests/spinning
# They replace the allocator, as each tool does.
NO_TOOL += $(addprefix c-tests/,allocation allocation-failures allocation-start guarded-malloc pooled-memory)
NO_TOOL += c-tests/fork-jemalloc

# A sanitizer needs more stack than it gives.
NO_SANITIZER := $(NO_TOOL) c-tests/small-stacks
NO_ASAN := $(NO_SANITIZER)

# They run in the last round of a thread's exit handlers, when ThreadSanitizer has freed its state.
NO_TSAN := $(NO_SANITIZER) c-tests/lifetime c-tests/late-calls
# They start threads in the child of a threaded process, which it does not support.
NO_TSAN += c-tests/fork c-tests/fork-heir c-tests/forked-tasks c-tests/requests c-tests/servers-across
NO_TSAN += c-tests/closed-descriptors
# Needs the uncontended paths, which udegi leaves out under it.
NO_TSAN += c-tests/biased-readers
# It holds its own locks while fork waits for stdio.
NO_TSAN += c-tests/fork-stdio
# Counts the threads of its process, where ThreadSanitizer has one too.
NO_TSAN += c-tests/timer

# They need a real limit on descriptors, and valgrind only imitates one.
NO_VALGRIND := $(NO_TOOL) c-tests/across-races c-tests/wait-poll
# Needs two processes to map a kernel at different addresses, and valgrind picks the same.
NO_VALGRIND += c-tests/across
# They count threads and context switches, or start more threads than valgrind allows.
NO_VALGRIND += c-tests/forked-tasks c-tests/servers-across

# $(call built,folder,left out) names the programs that a tool runs.
built = $(addprefix $(BUILD)/$1,$(filter-out $2,$(C_PROGRAMS)))
ASAN_PROGRAMS := $(call built,asan/,$(NO_ASAN))
TSAN_PROGRAMS := $(call built,tsan/,$(NO_TSAN)) $(BUILD)/tsan/c-tests/tsan/orders
TSAN_STATIC := $(BUILD)/tsan/c-tests/tsan/orders-static
VALGRIND_PROGRAMS := $(call built,,$(NO_VALGRIND))

TEST_HEADERS := $(HEADERS) $(wildcard c-tests/*.h c-tests/tsan/*.h)
# $(call sanitized,sanitizers) compiles a program, short of its libraries.
sanitized = mkdir -p $(@D) && $(CC) $(CPPFLAGS) $(CFLAGS) -O0 -fsanitize=$1 $(filter %.c,$^) -o $@ $(LDFLAGS)
LINK_FROM_ANYWHERE = -L$(BUILD)/lib -ludegi -Wl,-rpath,$(call quote,$(abspath $(BUILD)/lib))

$(ASAN_PROGRAMS): $(BUILD)/asan/%: %.c $(TEST_HEADERS) | $(BUILD)/lib/libudegi.so
	$(call sanitized,address) $(LINK_FROM_ANYWHERE) $(LDLIBS)

$(TSAN_PROGRAMS): $(BUILD)/tsan/%: %.c $(TEST_HEADERS) | $(BUILD)/lib/libudegi.so
	$(call sanitized,thread) $(LINK_FROM_ANYWHERE) $(LDLIBS)

$(BUILD)/asan/c-tests/torture: $(TORTURE_INPUTS) | $(BUILD)/lib/libudegi.so
	$(call sanitized,address) $(LINK_FROM_ANYWHERE) $(LDLIBS)

$(BUILD)/tsan/c-tests/torture: $(TORTURE_INPUTS) | $(BUILD)/lib/libudegi.so
	$(call sanitized,thread) $(LINK_FROM_ANYWHERE) $(LDLIBS)

$(TSAN_STATIC): c-tests/tsan/orders.c $(TEST_HEADERS) $(BUILD)/lib/libudegi.a
	$(call sanitized,thread) $(BUILD)/lib/libudegi.a -ldl -lm $(LDLIBS)

# Programs that come before any -- run under the native interlock alone.
test-asan: $(BUILD)/asan/c-tests/torture $(ASAN_PROGRAMS)
	@SMALL_SIZES=1 $(run_tests) $^

test-tsan: export TSAN_OPTIONS = atexit_sleep_ms=0
test-tsan: $(BUILD)/tsan/c-tests/torture $(TSAN_PROGRAMS) $(TSAN_STATIC)
	@SMALL_SIZES=1 $(run_tests) $^

# AddressSanitizer looks for leaks. valgrind's clean-up of libc in a child would rewind the files that the parent is reading.
test-valgrind: RUN_UNDER = valgrind -q --error-exitcode=9 --fair-sched=yes --vgdb=no \
	--read-inline-info=no --leak-check=no --run-libc-freeres=no
test-valgrind: $(TORTURE) $(VALGRIND_PROGRAMS)
	@SMALL_SIZES=1 $(run_tests) $^
