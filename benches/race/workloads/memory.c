/* The kernel's memory for each task, and after many short threads, as Linux counts it. */
#include <stdio.h>
#include <udegi.h>

#include "../harness.h"

static udg_key key;
static uint64_t guarded_count;
static pthread_barrier_t gate;

/* Resident data, private and shared. Code that is paged in does not count. */
static double resident_kib(void) {
  FILE *file = fopen("/proc/self/smaps_rollup", "r");
  if (!file) fail("cannot read /proc/self/smaps_rollup");
  char line[256];
  double total = 0, kib;
  while (fgets(line, sizeof line, file))
    if (sscanf(line, "Anonymous: %lf", &kib) == 1 || sscanf(line, "Pss_Shmem: %lf", &kib) == 1)
      total += kib;
  fclose(file);
  if (total == 0) fail("/proc/self/smaps_rollup shows no resident memory");
  return total;
}

static void *count_once(void *unused) {
  MUST(udg_lock(&key));
  guarded_count++;
  MUST(udg_unlock(&key));
  return unused;
}

/* Stack pages that udegi's calls would be the first to touch are not the kernel's memory. */
__attribute__((noinline)) static void touch_stack(void) {
  volatile char stack[12 * 1024];
  for (size_t i = 0; i < sizeof stack; i += 512) stack[i] = 0;
}

static void *become_task_after_gate(void *unused) {
  touch_stack();
  pthread_barrier_wait(&gate);
  pthread_barrier_wait(&gate);
  MUST(udg_set_name("one of a crowd"));
  return count_once(unused);
}

/* Compares the same threads before their first call and when all are named, queued tasks. */
struct reading read_task_memory(unsigned tasks, unsigned ms) {
  (void)ms;
  pthread_t *threads = allocate(tasks * sizeof *threads);
  MUST(pthread_barrier_init(&gate, NULL, tasks + 1));
  for (unsigned i = 0; i < tasks; i++) threads[i] = start_thread(become_task_after_gate, NULL);
  pthread_barrier_wait(&gate);
  double before = resident_kib();

  MUST(udg_lock(&key));
  pthread_barrier_wait(&gate);
  while (udg_key_waiters(&key) < tasks) sleep_ns(MILLISECOND);
  double after = resident_kib();
  MUST(udg_unlock(&key));
  for (unsigned i = 0; i < tasks; i++) MUST(pthread_join(threads[i], NULL));
  expect_count("the guarded count", guarded_count, tasks);

  struct reading reading = {.value = (after - before) * 1024 / tasks};
  snprintf(reading.detail, sizeof reading.detail, "with %u tasks waiting", tasks);
  return reading;
}

static void churn(unsigned threads) {
  enum { ALIVE = 16 };
  pthread_t alive[ALIVE];
  for (unsigned i = 0; i < threads + ALIVE; i++) {
    if (i >= ALIVE) MUST(pthread_join(alive[i % ALIVE], NULL));
    if (i < threads) alive[i % ALIVE] = start_thread(count_once, NULL);
  }
}

/* A run with shorter trials than the default starts fewer threads in proportion. */
struct reading read_churn_memory(unsigned threads, unsigned ms) {
  enum { WARM_UP = 1000 };
  if (ms < DEFAULT_MS) threads = threads / DEFAULT_MS * ms;
  churn(WARM_UP);
  double before = resident_kib();
  churn(threads);
  struct reading reading = {.value = resident_kib() - before};
  expect_count("the guarded count", guarded_count, WARM_UP + threads);
  snprintf(reading.detail, sizeof reading.detail, "after %u short threads", threads);
  return reading;
}
