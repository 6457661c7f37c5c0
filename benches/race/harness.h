/* One trial: a workload's threads run on one peer for a set time. */
#ifndef HARNESS_H
#define HARNESS_H
#include <stdatomic.h>

#include "system.h"
#include "workloads.h"

enum { DEFAULT_MS = 100 };
/* Threads that mostly sleep give few samples, so a trial that is compared by its tail is longer. */
enum { TAIL_STRETCH = 2 };

struct figures {
  double per_second, cpu_ns, slowest_share; /* from trials that read no clock while they run */
  double p99_ns, p999_ns, worst_ns;         /* from trials that time every wait */
};

struct trial {
  const struct workload *workload;
  const struct peer *peer;
  unsigned ms;
  bool times_waits;
  struct figures figures;
};

struct waits;

struct worker {
  _Alignas(128) _Atomic uint64_t done;
  atomic_bool stop;
  unsigned index;
  void *scene;         /* what the workload shares among its threads */
  struct waits *waits; /* null unless the trial times waits */
  struct crew *crew;
  pthread_t thread;
  pid_t process; /* in place of the thread, in a workload between processes */
};

/* Runs `body` on each of the workload's threads and fills in the trial's figures. An operation is
 * `steps_per_operation` calls of count_step, by any threads. Returns all the steps, for checking.
 */
uint64_t run_workers(struct trial *trial, void (*body)(struct worker *), void *scene,
                     unsigned steps_per_operation);

static inline bool running(struct worker *self) {
  return !atomic_load_explicit(&self->stop, memory_order_relaxed);
}

static inline void count_step(struct worker *self) {
  uint64_t done = atomic_load_explicit(&self->done, memory_order_relaxed);
  atomic_store_explicit(&self->done, done + 1, memory_order_relaxed);
}

void record_wait(struct waits *waits, uint64_t ns);

/* Runs a statement that may block, and records how long it took if `waits` is not null. */
#define TIME_WAIT(waits, statement)             \
  do {                                          \
    if (__builtin_expect((waits) != NULL, 0)) { \
      uint64_t start_ = now_ns();               \
      statement;                                \
      record_wait(waits, now_ns() - start_);    \
    } else {                                    \
      statement;                                \
    }                                           \
  } while (0)

#endif
