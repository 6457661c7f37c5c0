/* What the race needs from the machine: clocks, threads, CPUs, processes and busy work. */
#include "system.h"

#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static cpu_set_t allowed;
static int cores[2] = {-1, -1};
static double steps_per_ns;

void fail(const char *format, ...) {
  va_list args;
  va_start(args, format);
  fflush(stdout);
  fputs("race: ", stderr);
  vfprintf(stderr, format, args);
  fputc('\n', stderr);
  va_end(args);
  _exit(EXIT_FAILURE);
}

void expect_count(const char *what, uint64_t found, uint64_t expected) {
  if (found != expected) fail("%s is %" PRIu64 ", not %" PRIu64, what, found, expected);
}

void *allocate(size_t size) {
  enum { LINE_PAIR = 128 };
  size = (size / LINE_PAIR + 1) * LINE_PAIR;
  void *memory = aligned_alloc(LINE_PAIR, size);
  if (!memory) fail("no memory for %zu bytes", size);
  return memset(memory, 0, size);
}

pthread_t start_thread(void *(*run)(void *), void *arg) {
  pthread_attr_t attr;
  pthread_t thread;
  MUST(pthread_attr_init(&attr));
  MUST(pthread_attr_setstacksize(&attr, 256 * 1024));
  int error = pthread_create(&thread, &attr, run, arg);
  if (error) fail("cannot start a thread: %s", strerror(error));
  pthread_attr_destroy(&attr);
  return thread;
}

void *allocate_shared(size_t size) {
  void *shared = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) fail("mmap: %s", strerror(errno));
  return shared;
}

static pid_t fork_dependant(void) {
  fflush(NULL);
  pid_t child = fork();
  if (child < 0) fail("fork: %s", strerror(errno));
  if (child == 0) prctl(PR_SET_PDEATHSIG, SIGKILL);
  return child;
}

pid_t start_process(void *(*run)(void *), void *arg) {
  pid_t child = fork_dependant();
  if (child == 0) run(arg), _exit(EXIT_SUCCESS);
  return child;
}

bool run_isolated(void (*measure)(void *), void *job, size_t size, unsigned limit_seconds) {
  void *shared = allocate_shared(size);
  pid_t child = fork_dependant();
  if (child == 0) {
    alarm(limit_seconds);
    measure(job);
    memcpy(shared, job, size);
    _exit(EXIT_SUCCESS);
  }
  int status;
  if (waitpid(child, &status, 0) < 0) fail("waitpid: %s", strerror(errno));
  if (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM)
    fprintf(stderr, "race: no result after %u s\n", limit_seconds);
  else if (WIFSIGNALED(status))
    fprintf(stderr, "race: %s\n", strsignal(WTERMSIG(status)));
  if (status == 0) memcpy(job, shared, size);
  munmap(shared, size);
  return status == 0;
}

void sleep_ns(uint64_t ns) {
  struct timespec left = {(time_t)(ns / 1000000000), (long)(ns % 1000000000)};
  while (nanosleep(&left, &left) && errno == EINTR) continue;
}

/* A core goes by the number of its first hardware thread. */
static int core_of(int cpu) {
  char path[96];
  snprintf(path, sizeof path, "/sys/devices/system/cpu/cpu%d/topology/thread_siblings_list", cpu);
  FILE *file = fopen(path, "r");
  if (!file) return cpu;
  int core;
  if (fscanf(file, "%d", &core) != 1) core = cpu;
  fclose(file);
  return core;
}

void survey_machine(void) {
  MUST(sched_getaffinity(0, sizeof allowed, &allowed));
  for (int cpu = 0; cpu < CPU_SETSIZE && cores[1] < 0; cpu++) {
    if (!CPU_ISSET(cpu, &allowed)) continue;
    if (cores[0] < 0)
      cores[0] = cpu;
    else if (core_of(cpu) != core_of(cores[0]))
      cores[1] = cpu;
  }
  /* The fastest try is the one that nothing interrupted. */
  enum { TRIES = 200, STEPS = 100000 };
  for (int try = 0; try < TRIES; try++) {
    uint64_t start = now_ns();
    busy_work(start, STEPS);
    double rate = STEPS / (double)(now_ns() - start);
    if (rate > steps_per_ns) steps_per_ns = rate;
  }
}

unsigned usable_cpus(void) { return (unsigned)CPU_COUNT(&allowed); }
bool has_two_cores(void) { return cores[1] >= 0; }
uint64_t work_steps(uint64_t ns) { return (uint64_t)((double)ns * steps_per_ns + 0.5); }

void confine(unsigned first, unsigned count) {
  cpu_set_t set;
  CPU_ZERO(&set);
  for (unsigned i = first; i < first + count; i++) CPU_SET(cores[i], &set);
  MUST(sched_setaffinity(0, sizeof set, &set));
}

uint64_t stolen_ticks(void) {
  uint64_t ticks = 0;
  FILE *file = fopen("/proc/stat", "r");
  if (!file) return 0;
  if (fscanf(file, "cpu %*u %*u %*u %*u %*u %*u %*u %" SCNu64, &ticks) != 1) ticks = 0;
  fclose(file);
  return ticks;
}
