/* One trial: starts the threads, lets them settle, and measures a window while all are running.
 * The work is never on the main thread, so glibc's single-threaded shortcuts are off. */
#include "harness.h"

#include <math.h>
#include <sys/wait.h>

/* A histogram with 64 buckets to each power of two, so a percentile is at most 1/64 too high. */
enum { FINE_BITS = 6, FINE = 1 << FINE_BITS, BUCKETS = 64 * FINE };

struct waits {
  uint64_t worst, buckets[BUCKETS];
};

struct crew {
  const struct workload *workload;
  struct worker *workers;
  void (*body)(struct worker *);
  pthread_barrier_t start_line;
  atomic_uint started;
};

struct snapshot {
  uint64_t time, cpu, *done;
};

void record_wait(struct waits *waits, uint64_t ns) {
  unsigned shift = (unsigned)(63 - __builtin_clzll(ns | FINE)) - FINE_BITS;
  waits->buckets[shift * FINE + (ns >> shift)]++;
  if (ns > waits->worst) waits->worst = ns;
}

static uint64_t bucket_top(unsigned bucket) {
  unsigned shift = bucket < FINE ? 0 : bucket / FINE - 1;
  return ((uint64_t)(bucket - shift * FINE + 1) << shift) - 1;
}

/* The wait that only one in `one_in` of the `total` exceeds. */
static double tail_ns(const struct waits *waits, uint64_t total, unsigned one_in) {
  unsigned bucket = 0;
  for (uint64_t seen = waits->buckets[0]; seen < total - total / one_in;)
    seen += waits->buckets[++bucket];
  return fmin((double)bucket_top(bucket), (double)waits->worst);
}

static void summarize_waits(const struct crew *crew, struct figures *figures) {
  struct waits all = {0};
  uint64_t total = 0;
  for (unsigned i = 0; i < crew->workload->threads; i++) {
    const struct waits *waits = crew->workers[i].waits;
    if (waits->worst > all.worst) all.worst = waits->worst;
    for (unsigned bucket = 0; bucket < BUCKETS; bucket++) {
      all.buckets[bucket] += waits->buckets[bucket];
      total += waits->buckets[bucket];
    }
  }
  figures->p99_ns = tail_ns(&all, total, 100);
  figures->p999_ns = tail_ns(&all, total, 1000);
  figures->worst_ns = (double)all.worst;
}

static void *work(void *arg) {
  struct worker *self = arg;
  struct crew *crew = self->crew;
  if (crew->workload->placement == PINNED_APART) confine(self->index % 2, 1);
  pthread_barrier_wait(&crew->start_line);
  crew->started++;
  crew->body(self);
  return NULL;
}

static void *burn_cpu(void *arg) {
  while (running(arg)) busy_work(1, 1000);
  return NULL;
}

/* CPU time is the workers' alone, without the neighbours'. */
static struct snapshot take_snapshot(const struct crew *crew) {
  unsigned threads = crew->workload->threads;
  struct snapshot snapshot = {.done = allocate(threads * sizeof(uint64_t))};
  for (unsigned i = 0; i < threads; i++) {
    clockid_t clock;
    const struct worker *worker = &crew->workers[i];
    MUST(worker->process ? clock_getcpuclockid(worker->process, &clock)
                         : pthread_getcpuclockid(worker->thread, &clock));
    snapshot.cpu += clock_ns(clock);
  }
  snapshot.time = now_ns();
  for (unsigned i = 0; i < threads; i++) snapshot.done[i] = crew->workers[i].done;
  return snapshot;
}

static void measure_window(const struct crew *crew, struct trial *trial,
                           unsigned steps_per_operation) {
  struct snapshot before = take_snapshot(crew);
  sleep_ns(trial->ms * MILLISECOND);
  struct snapshot after = take_snapshot(crew);

  double steps = 0, fewest = INFINITY;
  for (unsigned i = 0; i < crew->workload->threads; i++) {
    double done = (double)(after.done[i] - before.done[i]);
    steps += done;
    fewest = fmin(fewest, done);
  }
  double operations = steps / steps_per_operation;
  trial->figures.per_second = operations * 1e9 / (double)(after.time - before.time);
  trial->figures.cpu_ns = steps ? (double)(after.cpu - before.cpu) / operations : INFINITY;
  trial->figures.slowest_share = steps ? fewest * crew->workload->threads / steps : 0;
}

static void hire(struct worker *worker, void *(*run)(void *), bool as_process) {
  if (as_process) {
    pid_t process = start_process(run, worker);
    worker->process = process;
  } else {
    worker->thread = start_thread(run, worker);
  }
}

static void await_end(const struct worker *worker) {
  int status;
  if (!worker->process)
    MUST(pthread_join(worker->thread, NULL));
  else if (waitpid(worker->process, &status, 0) < 0 || status != 0)
    fail("a worker process failed");
}

uint64_t run_workers(struct trial *trial, void (*body)(struct worker *), void *scene,
                     unsigned steps_per_operation) {
  const struct workload *workload = trial->workload;
  unsigned neighbours = workload->neighbours == ONE_PER_CPU ? usable_cpus() : workload->neighbours;
  unsigned everyone = workload->threads + neighbours;
  void *(*memory)(size_t) = workload->processes ? allocate_shared : allocate;
  struct worker *workers = memory(everyone * sizeof *workers);
  struct crew *crew = memory(sizeof *crew);
  *crew = (struct crew){.workload = workload, .workers = workers, .body = body};
  pthread_barrierattr_t sharing;
  MUST(pthread_barrierattr_init(&sharing));
  MUST(pthread_barrierattr_setpshared(&sharing, PTHREAD_PROCESS_SHARED));
  MUST(pthread_barrier_init(&crew->start_line, &sharing, workload->threads));

  for (unsigned i = 0; i < everyone; i++) {
    workers[i].index = i;
    workers[i].scene = scene;
    workers[i].crew = crew;
    if (trial->times_waits) workers[i].waits = memory(sizeof(struct waits));
    hire(&workers[i], i < workload->threads ? work : burn_cpu, workload->processes);
  }
  while (crew->started < workload->threads) sleep_ns(MILLISECOND);
  sleep_ns(trial->ms * MILLISECOND / 10);
  measure_window(crew, trial, steps_per_operation);

  for (unsigned i = 0; i < everyone; i++) workers[i].stop = true;
  uint64_t steps = 0;
  for (unsigned i = 0; i < everyone; i++) {
    await_end(&workers[i]);
    steps += workers[i].done;
  }
  if (trial->times_waits) summarize_waits(crew, &trial->figures);
  return steps;
}
