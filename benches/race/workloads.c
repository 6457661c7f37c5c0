/* The tables of workloads and probes, with their targets. A new one is one entry here. */
#include "workloads.h"

#include <udegi.h>

#include "system.h"

#define TARGETS(baseline, best) .over_baseline = baseline, .over_best = best
#define SHORT .inside_ns = 20
#define PROCESSES .processes = true
#define CROWDED .neighbours = 2, .placement = TWO_CORES

const struct workload workloads[] = {
    {"uncontended", run_exclusive, MUTEXES, 1, TARGETS(1.25, 0.85)},
    {"saturate-2", run_exclusive, MUTEXES, 2, SHORT, TARGETS(3, 0.95)},
    {"saturate-4", run_exclusive, MUTEXES, 4, SHORT, TARGETS(3, 0.95)},
    {"saturate-16", run_exclusive, MUTEXES, 16, SHORT, TARGETS(3, 0.95), .slowest_share = 0.5},
    {"saturate-64", run_exclusive, MUTEXES, 64, SHORT, TARGETS(3, 0.95)},
    {"outside-2", run_exclusive, MUTEXES, 2, SHORT, .outside_ns = 100, TARGETS(1.1, 0.95)},
    {"outside-16", run_exclusive, MUTEXES, 16, SHORT, .outside_ns = 100, TARGETS(1.1, 0.95)},
    {"neighbours-4", run_exclusive, MUTEXES, 4, SHORT, CROWDED, TARGETS(1, 0.85)},
    {"one-cpu-4", run_exclusive, MUTEXES, 4, SHORT, .placement = ONE_CPU, TARGETS(1, 0.85)},

    {"fifo-2", run_exclusive, FIFO_LOCKS, 2, SHORT, .over_baseline = 10},
    {"fifo-4", run_exclusive, FIFO_LOCKS, 4, SHORT, .over_baseline = 10},
    {"fifo-16", run_exclusive, FIFO_LOCKS, 16, SHORT, .over_baseline = 10},
    {"priority-2", run_exclusive, PRIORITY_LOCKS, 2, SHORT, .over_baseline = 10},
    {"priority-4", run_exclusive, PRIORITY_LOCKS, 4, SHORT, .over_baseline = 10},
    {"priority-16", run_exclusive, PRIORITY_LOCKS, 16, SHORT, .over_baseline = 10},

    {"readers-4", run_mostly_readers, SHARED_LOCKS, 4, SHORT, TARGETS(1.5, 0.95)},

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
    {"section-1us", run_exclusive, MUTEXES, 4, .inside_ns = 1000, .outside_ns = 1000},
    {"section-100us", run_exclusive, MUTEXES, 4, .inside_ns = 100000, .outside_ns = 100000},
    {"many-keys", run_exclusive, MUTEXES, 4, SHORT, .keys = 1024},
    {"ecb-neighbours", run_ping_pong, EVENTS, 2, CROWDED},
    {"buffer-one-cpu", run_buffer, BUFFERS, 2, .placement = ONE_CPU},
    {"fifo-1us", run_exclusive, FIFO_LOCKS, 4, .inside_ns = 1000, .outside_ns = 1000},
    {"fifo-100us", run_exclusive, FIFO_LOCKS, 4, .inside_ns = 100000, .outside_ns = 100000},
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
