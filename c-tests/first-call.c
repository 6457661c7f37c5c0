/* Threads that make the process's first calls at the same moment. */
#include "check.h"
#include "jobs.h"

enum { THREADS = 4, PROCESSES = 200 };
static atomic_int arrived;
static udg_sem sem;

static void *call_first(void *unused) {
  for (arrived++; arrived < THREADS;) sched_yield();
  OK(udg_v(&sem));
  return unused;
}

static void race(void) {
  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) threads[i] = start(call_first, NULL);
  for (int i = 0; i < THREADS; i++) finish(threads[i]);
  CHECK_EQ(udg_sem_value(&sem), THREADS);
}

static void all_succeed_and_keep_their_errno(void) {
  for (int i = scaled(PROCESSES, 10); i > 0; i--) finish_job(start_job(race));
}

int main(void) { RUN(all_succeed_and_keep_their_errno); }
