/* The tables of workloads and probes, with their targets. A new one is one entry here. */
#include "workloads.h"

#include <udegi.h>

#include "system.h"

#define TARGETS(baseline, best) .over_baseline = baseline, .over_best = best
#define SHORT .inside_ns = 20
#define PROCESSES .processes = true
#define CROWDED .neighbours = 2, .placement = TWO_CORES
#define SECTIONS(ns) .inside_ns = ns, .outside_ns = ns
#define TAIL(ns) .inside_ns = ns, .neighbours = ONE_PER_CPU, .by_tail = true
#define PAIRS(pairs, capacity) 2 * pairs, .slots = capacity, .outside_ns = 100
#define SATURATED SHORT, TARGETS(2.5, 0.9), .slowest_share = 0.3
#define IN_TURN SHORT, .over_baseline = 1.2, .slowest_share = 0.9

const struct workload workloads[] = {
    {"uncontended", run_exclusive, MUTEXES, 1, TARGETS(1.1, 0.85)},
    {"saturate-2", run_exclusive, MUTEXES, 2, SATURATED},
    {"saturate-4", run_exclusive, MUTEXES, 4, SATURATED},
    {"saturate-16", run_exclusive, MUTEXES, 16, SATURATED},
    {"saturate-64", run_exclusive, MUTEXES, 64, SATURATED},
    {"outside-2", run_exclusive, MUTEXES, 2, SHORT, .outside_ns = 100, TARGETS(1, 0.85)},
    {"outside-16", run_exclusive, MUTEXES, 16, SHORT, .outside_ns = 100, TARGETS(1, 0.85)},
    {"neighbours-4", run_exclusive, MUTEXES, 4, SHORT, CROWDED, TARGETS(1, 0.85)},
    {"one-cpu-4", run_exclusive, MUTEXES, 4, SHORT, .placement = ONE_CPU, TARGETS(1, 0.85)},
    {"keys-16x16", run_exclusive, MUTEXES, 16, SHORT, .keys = 16, TARGETS(1, 0.85)},
    {"section-1us-16", run_exclusive, MUTEXES, 16, SECTIONS(1000), TARGETS(1, 0.85)},

    {"tail-8", run_sleepers, MUTEXES, 8, TAIL(20000), TARGETS(0.8, 0.7)},
    {"tail-32", run_sleepers, MUTEXES, 32, TAIL(20000), TARGETS(0.8, 0.7)},
    {"tail-16-short", run_sleepers, MUTEXES, 16, TAIL(500)},

    {"cond-buffer-1x1", run_cond_buffer, CONDITIONS, PAIRS(1, 1)},
    {"cond-buffer-4x1", run_cond_buffer, CONDITIONS, PAIRS(4, 1), TARGETS(1, 0.8)},
    {"cond-buffer-4x16", run_cond_buffer, CONDITIONS, PAIRS(4, 16), TARGETS(1.5, 0.8)},
    {"cond-buffer-16x16", run_cond_buffer, CONDITIONS, PAIRS(16, 16)},
    {"barrier-4", run_barrier, CONDITIONS, 4, .outside_ns = 1000},
    {"barrier-16", run_barrier, CONDITIONS, 16, .outside_ns = 1000, TARGETS(1, 0.8)},
    {"barrier-64", run_barrier, CONDITIONS, 64, .outside_ns = 1000},

    {"fifo-2", run_exclusive, FIFO_LOCKS, 2, SHORT, .over_baseline = 5},
    {"fifo-4", run_exclusive, FIFO_LOCKS, 4, IN_TURN},
    {"fifo-16", run_exclusive, FIFO_LOCKS, 16, IN_TURN},
    {"priority-2", run_exclusive, PRIORITY_LOCKS, 2, SHORT, .over_baseline = 5},
    {"priority-4", run_exclusive, PRIORITY_LOCKS, 4, IN_TURN},
    {"priority-16", run_exclusive, PRIORITY_LOCKS, 16, IN_TURN},

    {"readers-2-only", run_mostly_readers, SHARED_LOCKS, 2, SHORT, TARGETS(3, 2.5)},
    {"readers-8-only", run_mostly_readers, SHARED_LOCKS, 8, SHORT},
    {"readers-4-1in1000", run_mostly_readers, SHARED_LOCKS, 4, SHORT, .one_write_in = 1000,
     TARGETS(1.5, 1.2)},
    {"readers-4", run_mostly_readers, SHARED_LOCKS, 4, SHORT, .one_write_in = 20,
     TARGETS(1.5, 0.95)},
    {"readers-16-1in10", run_mostly_readers, SHARED_LOCKS, 16, SHORT, .one_write_in = 10,
     TARGETS(0.9, 0.9)},

    {"ecb-pinned", run_ping_pong, EVENTS, 2, .placement = PINNED_APART, .over_baseline = 50},
    {"ecb-one-cpu", run_ping_pong, EVENTS, 2, .placement = ONE_CPU, .over_baseline = 0.9},
    {"ecb-pairs-1", run_ping_pong, EVENTS, 2, .over_baseline = 0.9},
    {"ecb-pairs-4", run_ping_pong, EVENTS, 8, .over_baseline = 0.9},

    {"semaphore-pv", run_exclusive, SEMAPHORES, 1, .over_baseline = 1},
    {"buffer-1x1", run_buffer, BUFFERS, 2, .over_baseline = 2},
    {"buffer-4x4", run_buffer, BUFFERS, 8, .over_baseline = 2},
    {"requests-1x1", run_buffer, REQUEST_QUEUES, 2, .over_baseline = 2},
    {"requests-4x4", run_buffer, REQUEST_QUEUES, 8, .over_baseline = 2},

    {"common-key-1", run_between_processes, PROCESS_MUTEXES, 1, PROCESSES, .over_baseline = 1},
    {"common-key-2", run_between_processes, PROCESS_MUTEXES, 2, SHORT, PROCESSES, .over_baseline = 2},
    {"common-key-4", run_between_processes, PROCESS_MUTEXES, 4, SHORT, PROCESSES, .over_baseline = 2},
    {"enq-1", run_between_processes, RESOURCES, 1, PROCESSES, .over_baseline = 2},
    {"enq-2", run_between_processes, RESOURCES, 2, SHORT, PROCESSES, .over_baseline = 2},
    {"enq-4", run_between_processes, RESOURCES, 4, SHORT, PROCESSES, .over_baseline = 2},

    /* These have no targets. They show what tuning for the ones above costs elsewhere. */
    {"section-300ns-8", run_exclusive, MUTEXES, 8, SECTIONS(300)},
    {"section-1us", run_exclusive, MUTEXES, 4, SECTIONS(1000)},
    {"section-10us", run_exclusive, MUTEXES, 4, SECTIONS(10000)},
    {"section-100us", run_exclusive, MUTEXES, 4, SECTIONS(100000)},
    {"readers-6-1us", run_mostly_readers, SHARED_LOCKS, 6, .inside_ns = 1000, .one_write_in = 100},
    {"keys-8x3", run_exclusive, MUTEXES, 8, .inside_ns = 100, .keys = 3},
    {"many-keys", run_exclusive, MUTEXES, 4, SHORT, .keys = 1024},
    {"ecb-neighbours", run_ping_pong, EVENTS, 2, CROWDED},
    {"buffer-one-cpu", run_buffer, BUFFERS, 2, .placement = ONE_CPU},
    {"fifo-1us", run_exclusive, FIFO_LOCKS, 4, SECTIONS(1000)},
    {"fifo-100us", run_exclusive, FIFO_LOCKS, 4, SECTIONS(100000)},
    {"fifo-neighbours-4", run_exclusive, FIFO_LOCKS, 4, SHORT, CROWDED},
    {"fifo-one-cpu-4", run_exclusive, FIFO_LOCKS, 4, SHORT, .placement = ONE_CPU},

    /* Each software mutex on its own, and then as the interlock under a key. */
    {"softmutex-1", run_softmutex, SOFT_MUTEXES, .threads = 1},
    {"softmutex-2", run_softmutex, SOFT_MUTEXES, 2, SHORT},
    {"softmutex-8", run_softmutex, SOFT_MUTEXES, 8, SHORT},
    {"interlock-1", run_over_interlock, INTERLOCKS, .threads = 1},
    {"interlock-2", run_over_interlock, INTERLOCKS, 2, SHORT},
    {"interlock-8", run_over_interlock, INTERLOCKS, 8, SHORT},
};
const size_t workload_count = COUNT(workloads);

/* At ten times the size, a cost of n log n is about 14 times as much. The rest is for the caches. */
#define TENFOLD 3, "times the cost", .limit = 20
#define SIDE_BY_SIDE 3, "times one thread's rate", .needs_two_cores = true

const struct probe probes[] = {
    {"idle-ecb", read_idle_cpu, ON_ECB, 1, "ms of CPU", .limit = 2},
    {"idle-key", read_idle_cpu, ON_KEY, 1, "ms of CPU", .limit = 2},
    {"idle-fifo", read_idle_cpu, ON_FIFO_KEY, 1, "ms of CPU", .limit = 2},
    {"idle-semaphore", read_idle_cpu, ON_SEMAPHORE, 1, "ms of CPU", .limit = 2},
    {"handoff-any", read_key_handoff, UDG_QUEUE_ANY, 3, "times the cost", .limit = 2},
    {"handoff-fifo", read_key_handoff, UDG_QUEUE_FIFO, 3, "times the cost", .limit = 2},
    {"handoff-priority", read_key_handoff, UDG_QUEUE_PRIORITY, 3, "times the cost", .limit = 2},
    {"handoff-random", read_key_handoff, UDG_QUEUE_RANDOM, 3, "times the cost", .limit = 2},
    {"handoff-bare-futex", read_futex_handoff, 0, 3, "times the cost", .limit = 0},
    {"enq-growth", read_enq_growth, 100000, 3, "times the cost", .limit = 0},
    {"death-notice", read_death_notice, 0, 1, "ms at worst", .limit = 50},
    {"requests-priority", read_priority_growth, 0, 3, "times the cost", .limit = 0},
    {"parallel-for", read_parallel_time, 0, 5, "of a plain loop's time", .limit = 1 / 1.8},
    {"memory-per-task", read_task_memory, 10000, 1, "bytes", .limit = 1024},
    /* The limit leaves room for the C library's cache of stacks, but not for a byte a thread. */
    {"memory-churn", read_churn_memory, 1000000, 1, "KiB of growth", .limit = 256},

    /* The first uses no udegi, and shows what the machine allows. */
    {"unrelated-bare", read_unrelated_rate, BARE_WORK, SIDE_BY_SIDE},
    {"unrelated-enq", read_unrelated_rate, ENQ_AND_DEQ, SIDE_BY_SIDE, .target = 1.6},
    {"unrelated-steps", read_unrelated_rate, TWO_STEPS, SIDE_BY_SIDE, .target = 1.6},
    {"unrelated-init", read_unrelated_rate, UNNAMED_KEY, SIDE_BY_SIDE, .target = 1.6},
    {"unrelated-init-named", read_unrelated_rate, NAMED_KEY, SIDE_BY_SIDE, .target = 1.6},
    {"unrelated-queue-key", read_unrelated_rate, KEY_QUEUE, SIDE_BY_SIDE, .target = 1.6},
    {"unrelated-queue-sem", read_unrelated_rate, SEMAPHORE_QUEUE, SIDE_BY_SIDE, .target = 1.6},

    {"scale-ecb-shuffled", read_shuffled_list, 0, TENFOLD},
    {"scale-ecb-all", read_whole_list, 0, TENFOLD},
    {"scale-cycle-search", read_cycle_search, 0, TENFOLD},
    {"scale-keys-fifo", read_awaited_keys, UDG_QUEUE_FIFO, TENFOLD},
    {"scale-keys-priority", read_awaited_keys, UDG_QUEUE_PRIORITY, TENFOLD},
    {"scale-readers-fifo", read_leaving_readers, UDG_QUEUE_FIFO, TENFOLD},
    {"scale-readers-priority", read_leaving_readers, UDG_QUEUE_PRIORITY, TENFOLD},
    {"scale-sharers", read_sharers, 0, TENFOLD},
    {"scale-v-stuck-any", read_stuck_waiters, UDG_QUEUE_ANY, TENFOLD},
    {"scale-v-stuck-fifo", read_stuck_waiters, UDG_QUEUE_FIFO, TENFOLD},
    {"scale-v-stuck-random", read_stuck_waiters, UDG_QUEUE_RANDOM, TENFOLD},
    {"scale-v-batch-any", read_batch, UDG_QUEUE_ANY, TENFOLD},
    {"scale-v-batch-fifo", read_batch, UDG_QUEUE_FIFO, TENFOLD},
    {"scale-v-batch-priority", read_batch, UDG_QUEUE_PRIORITY, TENFOLD},
    {"scale-v-batch-random", read_batch, UDG_QUEUE_RANDOM, TENFOLD},
    {"scale-v-tickets-any", read_tickets, UDG_QUEUE_ANY, TENFOLD},
    {"scale-v-tickets-fifo", read_tickets, UDG_QUEUE_FIFO, TENFOLD},
    {"scale-v-tickets-priority", read_tickets, UDG_QUEUE_PRIORITY, TENFOLD},
    {"scale-v-tickets-random", read_tickets, UDG_QUEUE_RANDOM, TENFOLD},
    {"scale-v-lists", read_held_lists, UDG_QUEUE_ANY, TENFOLD},
};
const size_t probe_count = COUNT(probes);
