/* What the race needs from the machine: clocks, threads, CPUs, processes and busy work. */
#ifndef SYSTEM_H
#define SYSTEM_H
#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define MILLISECOND UINT64_C(1000000)

/* For calls that return 0 on success. */
#define MUST(call)                                       \
  do {                                                   \
    int status_ = (call);                                \
    if (status_) fail("%s returned %d", #call, status_); \
  } while (0)

__attribute__((noreturn, cold, format(printf, 1, 2))) void fail(const char *format, ...);
void expect_count(const char *what, uint64_t found, uint64_t expected);

/* Zeroed, on cache lines of its own. A measurement's memory goes with its process. */
void *allocate(size_t size);
/* The same, in memory that processes started later share. */
void *allocate_shared(size_t size);
pthread_t start_thread(void *(*run)(void *), void *arg);
/* The process dies with the caller, if not before. */
pid_t start_process(void *(*run)(void *), void *arg);

/* Runs `measure` in a new process, so that no measurement inherits another's state, and copies the
 * `size` bytes at `job` back. False if it failed a check, crashed or passed the time limit. */
bool run_isolated(void (*measure)(void *job), void *job, size_t size, unsigned limit_seconds);

static inline uint64_t clock_ns(clockid_t clock) {
  struct timespec time;
  MUST(clock_gettime(clock, &time));
  return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

static inline uint64_t now_ns(void) { return clock_ns(CLOCK_MONOTONIC); }
void sleep_ns(uint64_t ns);

/* Notes the CPUs that the race may use, and times busy_work. Call it first. */
void survey_machine(void);
unsigned usable_cpus(void);
bool has_two_cores(void);
/* Confines the caller, and threads it starts later, to `count` of two CPUs on different cores. */
void confine(unsigned first, unsigned count);

/* The clock ticks for which a hypervisor has kept this machine's CPUs from running. */
uint64_t stolen_ticks(void);

uint64_t work_steps(uint64_t ns);

/* Returns `value` through a chain of multiplications by one. The processor cannot move the chain
 * out from between the load and the store of a guarded count. */
static inline uint64_t busy_work(uint64_t value, uint64_t steps) {
  uint64_t one = 1;
  __asm__("" : "+r"(one));
  for (; steps; steps--) {
    value *= one;
    __asm__ volatile("" : "+r"(value));
  }
  return value;
}

/* A number below `bound`, from the high bits of a linear congruential generator. */
static inline uint32_t draw(uint64_t *state, uint32_t bound) {
  *state = *state * 6364136223846793005u + 1442695040888963407u;
  return (uint32_t)((*state >> 32) * bound >> 32);
}

#endif
