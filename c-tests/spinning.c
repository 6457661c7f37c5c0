/* How tasks pass the time: none yields, no release naps, and none spins on its only processor. */
#include "actor.h"
#include "child.h"
#include "processors.h"
#include <dlfcn.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

enum { THREADS = 4 };

static udg_key keys[UDG_QUEUE_RANDOM + 1];
static udg_resource resource;

/* From here on that call by this thread kills the process. */
static void forbid(int call) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  CHECK_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  CHECK_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(rules), rules}), 0);
}

static void *contend(void *all_here) {
  int laps = scaled(3000, 100);
  OK(udg_set_name("contender"));
  forbid(SYS_sched_yield);
  /* Nobody wakes a waiter for a software mutex. */
  if (interlock_is_native()) forbid(SYS_clock_nanosleep);
  FOR_EACH_QUEUE(queue) {
    pthread_barrier_wait(all_here);
    for (int lap = 0; lap < laps; lap++) {
      OK(udg_lock(&keys[queue]));
      for (int64_t began = now(); now() - began < 1000;) {}
      OK(udg_unlock(&keys[queue]));
    }
  }
  pthread_barrier_wait(all_here);
  for (int lap = 0; lap < laps; lap++) {
    OK(udg_enq(&resource, 1, UDG_FOREVER));
    OK(udg_deq(&resource, 1));
  }
  return NULL;
}

static void contend_in_a_crowd(void) {
  pthread_t threads[THREADS];
  pthread_barrier_t all_here;
  CHECK_EQ(pthread_barrier_init(&all_here, NULL, THREADS), 0);
  FOR_EACH_QUEUE(queue) make_key(&keys[queue], NULL, queue);
  resource = (udg_resource){.qname = "Q", .rname = "R", .rname_length = 1, .scope = UDG_SCOPE_STEP};
  for (int i = 0; i < THREADS; i++) threads[i] = start(contend, &all_here);
  for (int i = 0; i < THREADS; i++) finish(threads[i]);
}

static void contention_neither_yields_nor_naps(void) { in_child(contend_in_a_crowd); }

/* A spin reads the clock at every turn, and the library finds this function before libc's. */
static _Thread_local long readings;
static int (*read_clock)(clockid_t, struct timespec *);

int clock_gettime(clockid_t clock, struct timespec *time) {
  readings++;
  return read_clock ? read_clock(clock, time) : (int)syscall(SYS_clock_gettime, clock, time);
}

enum { FEW = 30 };
static long readings_in_a_wait;
static int64_t timeout;

static void *wait_in_vain(void *is_pinned) {
  udg_ecb never = 0, *list[] = {&never};
  if (is_pinned) CHECK_EQ(pin(NULL), 0);
  OK(udg_set_name("waiter"));
  long before = readings;
  CHECK_EQ(udg_wait_list(list, 1, 1, timeout), ETIMEDOUT);
  readings_in_a_wait = readings - before;
  return NULL;
}

static int has_quota(void) {
  return system("grep -qs '^[0-9]' /sys/fs/cgroup/cpu.max /sys/fs/cgroup/cpu/cpu.cfs_quota_us "
                "\"/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/cpu.max\"") == 0;
}

static void a_task_spins_only_if_it_has_a_second_processor(void) {
  cpu_set_t set;
  timeout = 20 * MILLISECOND;
  CHECK_EQ(sched_getaffinity(0, sizeof set, &set), 0);
  for (int i = 0; i < 5; i++) {
    finish(start(wait_in_vain, "pinned"));
    CHECK(readings_in_a_wait < FEW);
  }
  for (int i = 0; i < 100 && readings_in_a_wait < FEW; i++) finish(start(wait_in_vain, NULL));
  CHECK(readings_in_a_wait >= FEW || CPU_COUNT(&set) == 1 || has_quota());
}

/* At a high nice value, Linux would run it late for the time that it had spun. */
static void a_short_timed_wait_hardly_spins(void) {
  timeout = MILLISECOND / 20;
  for (int i = 0; i < 20; i++) {
    finish(start(wait_in_vain, NULL));
    CHECK(readings_in_a_wait < FEW);
  }
}

int main(void) {
  read_clock = (__typeof__(read_clock))dlsym(RTLD_NEXT, "clock_gettime");
  RUN(contention_neither_yields_nor_naps);
  RUN(a_task_spins_only_if_it_has_a_second_processor);
  RUN(a_short_timed_wait_hardly_spins);
}
