/* What is measured. A workload races a field of peers; a probe holds udegi alone to a limit. */
#ifndef WORKLOADS_H
#define WORKLOADS_H
#include "peers.h"

enum placement { ANYWHERE, ONE_CPU, TWO_CORES, PINNED_APART };

/* As a number of neighbours: as many as the machine has processors. */
#define ONE_PER_CPU (~0u)

struct trial;

struct workload {
  const char *name;
  void (*run)(struct trial *);
  enum field field;
  unsigned threads;
  unsigned inside_ns, outside_ns;
  unsigned keys;       /* drawn at random for each operation; 0 means a single one */
  unsigned neighbours; /* CPU-bound threads that take no lock */
  unsigned one_write_in; /* of a shared lock's operations; 0 means that all are reads */
  unsigned slots;        /* of a buffer on condition variables */
  enum placement placement;
  bool processes; /* the threads are processes */
  bool by_tail;   /* peers are compared by their 99th percentiles, and not by their rates */
  /* Targets, or 0 for none: how many times better udegi is than the baseline and than the best
   * peer, and its slowest thread's share of the mean. */
  double over_baseline, over_best, slowest_share;
};

struct reading {
  double value;
  char detail[128];
};

struct probe {
  const char *name;
  struct reading (*read)(unsigned variant, unsigned ms);
  unsigned variant;
  unsigned most_rounds;
  const char *unit;
  double limit, target; /* the most or the least that it should read; 0 for none */
  bool needs_two_cores;
};

extern const struct workload workloads[];
extern const struct probe probes[];
extern const size_t workload_count, probe_count;

void run_exclusive(struct trial *);
void run_softmutex(struct trial *);
void run_over_interlock(struct trial *);
void run_mostly_readers(struct trial *);
void run_ping_pong(struct trial *);
void run_buffer(struct trial *);
void run_cond_buffer(struct trial *);
void run_barrier(struct trial *);
void run_sleepers(struct trial *);
void run_between_processes(struct trial *);

/* The load of run_buffer, on a buffer that the caller has made. */
void run_through_buffer(struct trial *, const struct channel_calls *, void *buffer);

enum idle_wait { ON_ECB, ON_KEY, ON_FIFO_KEY, ON_SEMAPHORE };
struct reading read_idle_cpu(unsigned idle_wait, unsigned ms);
struct reading read_key_handoff(unsigned queue, unsigned ms);
struct reading read_futex_handoff(unsigned unused, unsigned ms);
struct reading read_death_notice(unsigned unused, unsigned ms);
struct reading read_enq_growth(unsigned held, unsigned ms);
struct reading read_priority_growth(unsigned unused, unsigned ms);
struct reading read_parallel_time(unsigned unused, unsigned ms);
struct reading read_task_memory(unsigned tasks, unsigned ms);
struct reading read_churn_memory(unsigned threads, unsigned ms);

enum unrelated_load { BARE_WORK, ENQ_AND_DEQ, TWO_STEPS, UNNAMED_KEY, NAMED_KEY, KEY_QUEUE, SEMAPHORE_QUEUE };
struct reading read_unrelated_rate(unsigned unrelated_load, unsigned ms);

struct reading read_shuffled_list(unsigned unused, unsigned ms);
struct reading read_whole_list(unsigned unused, unsigned ms);
struct reading read_cycle_search(unsigned unused, unsigned ms);
struct reading read_awaited_keys(unsigned queue, unsigned ms);
struct reading read_leaving_readers(unsigned queue, unsigned ms);
struct reading read_sharers(unsigned unused, unsigned ms);
struct reading read_stuck_waiters(unsigned queue, unsigned ms);
struct reading read_batch(unsigned queue, unsigned ms);
struct reading read_tickets(unsigned queue, unsigned ms);
struct reading read_held_lists(unsigned queue, unsigned ms);

#endif
